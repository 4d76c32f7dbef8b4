"""Encoding 1,000 image patches against 200 codewords, beside other ways to do the same."""

import timeit
from functools import partial

import numpy as np
import pandas as pd
from sklearn.decomposition import sparse_encode
from sklearn.feature_extraction.image import extract_patches_2d
from threadpoolctl import threadpool_limits

import pyspam
from pyspam.sparse_coding import encode, learn_dictionary, load_images

SMOOTHERS = {"df=1": {"df": 1}, "cr": {}, "ll, bw=0.05": {"bs": "ll", "bw": 0.05}}
LOOPED = 25  # patches given to `spam`, whose time is scaled up


def seconds(call):
    return min(timeit.repeat(call, number=1, repeat=3))


def draw(image, count):
    return extract_patches_2d(image, (16, 16), max_patches=count, random_state=0).reshape(-1, 256)


def loop_of_spam(patches, dictionary, lam, options):
    formula = f"y ~ s(.{''.join(f', {name}={value!r}' for name, value in options.items())})"
    frame = pd.DataFrame(dictionary.T).add_prefix("x")
    for patch in patches:
        pyspam.spam(formula, frame.assign(y=patch), lam=lam, sigma2=1.0, n_threads=1)


def main():
    images = load_images()
    patches = draw(images.pop("camera"), 1000)
    train = np.concatenate([draw(image, 1000) for image in images.values()])
    dictionary = learn_dictionary(train, 200, lam=0.02)
    centred = patches - patches.mean(axis=1, keepdims=True)
    print("Seconds for `encode` on one thread at 8 codewords a patch; the rest are ratios to that.")
    for name, options in SMOOTHERS.items():
        run = partial(encode, patches, dictionary, n_threads=1, progress=False, **options)
        lam = run(mean_codewords=8).lam
        base = seconds(partial(run, lam=lam))
        loop = seconds(partial(loop_of_spam, patches[:LOOPED], dictionary, lam, options))
        others = {
            "all cores": seconds(partial(run, lam=lam, n_threads=None)),
            "mean_codewords=8": seconds(partial(run, mean_codewords=8)),
            "a loop of spam": loop * len(patches) / LOOPED,
        }
        for algorithm in ("lasso_lars", "lasso_cd") if name == "df=1" else ():
            peer = partial(sparse_encode, centred, dictionary, algorithm=algorithm, alpha=16 * lam)
            others[f"scikit-learn {algorithm}"] = seconds(peer)
        ratios = "; ".join(f"{label} {time / base:.2f}" for label, time in others.items())
        print(f"{name}: {base:.2f} s; {ratios}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
