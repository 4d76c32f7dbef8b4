# %% [markdown]
# # Functional sparse coding of natural images
#
# Sparse coding writes an image patch as a weighted sum of a few *codewords*. The paper replaces
# each weight by a curve: the patch is Σ f_j(X_j), where f_j acts on codeword j's grey levels.
# At about 8 codewords a patch it reports a residual sum of squares (RSS) of 0.0913, against the
# lasso's 0.1894. This page repeats that comparison, counts what each side spends, and then learns
# the codewords under the additive model, which the paper leaves open.
#
# It needs the `sklearn` and `images` extras.
# The [manual](../docs/sparse-coding.md) describes the functions.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.decomposition import sparse_encode
from sklearn.feature_extraction.image import extract_patches_2d

from pyspam.sparse_coding import encode, learn_dictionary, load_images, refine_dictionary

SMALL = os.environ.get("PYSPAM_SMALL") == "1"
SIDE, SIZE, PER_IMAGE, SEEDS = (8, 40, 50, [0]) if SMALL else (16, 200, 1600, [0, 1, 2])
SMOOTHERS = {"lasso": {"df": 1}, "SpAM ll": {"bs": "ll", "bw": 0.05}, "SpAM cr": {}}
plt.rcParams["figure.constrained_layout.use"] = True

# %% [markdown]
# ## The dictionary
#
# Six of scikit-image's photographs supply the training patches, and two are held out. As in the
# paper there are 200 codewords of 16 × 16 pixels and unit length, learned under the linear model.
# A seed draws the training patches and starts the learner.

# %%
images = load_images()
held_out = {name: images.pop(name) for name in ("camera", "chelsea")}
if SMALL:
    held_out = {name: image[::8, ::8] for name, image in held_out.items()}


def training_patches(seed, pictures):
    patches = [
        extract_patches_2d(image, (SIDE, SIDE), max_patches=PER_IMAGE, random_state=10 * seed + k)
        for k, image in enumerate(pictures)
    ]
    return np.concatenate(patches).reshape(-1, SIDE**2)


def cut(image):
    rows, columns = np.array(image.shape) // SIDE
    blocks = image[: rows * SIDE, : columns * SIDE].reshape(rows, SIDE, columns, SIDE)
    return blocks.swapaxes(1, 2).reshape(-1, SIDE**2)


def join(patches, columns):
    return patches.reshape(-1, columns, SIDE, SIDE).swapaxes(1, 2).reshape(-1, columns * SIDE)


def show(ax, picture, title="", **limits):
    ax.imshow(picture, cmap="gray", **limits)
    ax.set_title(title, fontsize=9)
    ax.axis("off")


def show_codewords(ax, codewords, title):
    show(ax, join(codewords / np.abs(codewords).max(axis=1, keepdims=True), 20), title)
    ax.vlines(np.arange(20) * SIDE - 0.5, *ax.get_ylim(), color="white")
    ax.hlines(np.arange(len(codewords) // 20) * SIDE - 0.5, *ax.get_xlim(), color="white")


train = {seed: training_patches(seed, images.values()) for seed in SEEDS}
linear = {seed: learn_dictionary(train[seed], SIZE, lam=0.02, seed=seed) for seed in SEEDS}
dictionary = linear[0]
print(f"{len(train[0]):,} training patches; dictionary {dictionary.shape}")
show_codewords(plt.subplots(num="The codewords", figsize=(7, 3.7))[1], dictionary, "Seed 0")

# %% [markdown]
# ## Single patches
#
# Two patches of the held-out `camera`, at the 75th and 90th percentiles of contrast, each get
# 8 codewords. SpAM has the paper's smoother: local linear, with a gaussian kernel of bandwidth
# 0.05. Under each codeword is its marginal fit, over the partial residuals of the pixels.

# %%
patches = cut(held_out["camera"])
by_contrast = np.argsort(patches.std(axis=1))
for percentile in (75, 90):
    patch = patches[by_contrast[len(patches) * percentile // 100]]
    grey = {"vmin": patch.min(), "vmax": patch.max()}
    _, axes = plt.subplots(4, 9, num=f"Patch at percentile {percentile}", figsize=(10, 5))
    for ax in axes.flat:
        ax.set(xticks=[], yticks=[])
    for method, (top, bottom) in zip(("lasso", "SpAM ll"), axes.reshape(2, 2, 9), strict=True):
        codes = encode(patch, dictionary, mean_codewords=8, **SMOOTHERS[method])
        fitted = codes.reconstruct()[0]
        print(f"{percentile}th, {method:8} RSS {codes.rss[0]:.4f}  df {codes.df[0]:.1f}")
        show(top[0], patch.reshape(SIDE, SIDE), "patch", **grey)
        show(bottom[0], fitted.reshape(SIDE, SIDE), method, **grey)
        marginals = codes.marginals(0).items()
        for above, below, (j, curve) in zip(top[1:], bottom[1:], marginals, strict=False):
            x, order = dictionary[j], np.argsort(dictionary[j])
            show(above, x.reshape(SIDE, SIDE), f"codeword {j}")
            below.plot(x, curve + patch - fitted, ".", color="0.7", markersize=2)
            below.plot(x[order], curve[order], color="C3")
            below.set_ylim(np.ptp(patch) * np.array([-0.5, 0.5]))

# %% [markdown]
# The first patch is grass, which neither method can draw with 8 codewords; there the curves gain
# nothing. The second is an edge, and the curves of its first two codewords bend to sharpen it.
#
# ## A whole image
#
# One λ serves all the patches of an image, set for each method so that they use 8 codewords on
# average. `SpAM cr` is the package's default, a natural spline with 5 degrees of freedom here.
# With `df=1`, `encode` is the lasso; scikit-learn's solver confirms it.


# %%
def sklearn_lasso(patches, dictionary, lam):
    centred = patches - patches.mean(axis=1, keepdims=True)
    w = sparse_encode(centred, dictionary, algorithm="lasso_cd", alpha=lam * SIDE, max_iter=10**5)
    return (w != 0).sum(axis=1).mean(), ((centred - w @ dictionary) ** 2).sum(axis=1).mean()


fits = {
    (name, seed, method): encode(cut(image), linear[seed], mean_codewords=8, **options)
    for name, image in held_out.items()
    for seed in SEEDS
    for method, options in SMOOTHERS.items()
}
lasso = fits["camera", 0, "lasso"]
count, rss = sklearn_lasso(patches, dictionary, lasso.lam)
print(f"scikit-learn: {count:.2f} codewords, RSS {rss:.4f}")
print(f"df=1:         {lasso.n_codewords.mean():.2f} codewords, RSS {lasso.rss.mean():.4f}")

_, axes = plt.subplots(2, 2, num="The image and its reconstructions", figsize=(7, 7.3))
show(axes[0, 0], held_out["camera"], "original", vmin=0, vmax=1)
for ax, method in zip(axes.flat[1:], SMOOTHERS, strict=True):
    codes = fits["camera", 0, method]
    title = f"{method}: {codes.n_codewords.mean():.2f} codewords, RSS {codes.rss.mean():.4f}"
    picture = join(codes.reconstruct(), held_out["camera"].shape[1] // SIDE)
    show(ax, picture, title, vmin=0, vmax=1)

# %% [markdown]
# ## Beside the paper
#
# Figures are means per patch, and `df` counts the intercept. `ratio` is RSS over the lasso's at
# equal codewords. The last two columns are interpolated along the lasso's path: the codewords it
# needs to reach the same RSS, and the ratio when it may spend the same degrees of freedom.

# %%
rows = {}
for name, image in held_out.items():
    for seed in SEEDS:
        lasso = fits[name, seed, "lasso"]
        lams = lasso.lam * np.geomspace(1, 0.07, 6)
        log_count, log_rss = np.log([sklearn_lasso(cut(image), linear[seed], a) for a in lams]).T
        for method in SMOOTHERS:
            codes = fits[name, seed, method]
            rss, df = codes.rss.mean(), codes.df.mean()
            needed = np.interp(-np.log(rss), -log_rss, log_count, right=np.nan)
            at_same_df = np.interp(np.log(df - 1), log_count, log_rss, right=np.nan)
            row = {"codewords": codes.n_codewords.mean(), "df": df, "RSS": rss}
            if method != "lasso":
                row["ratio"] = rss / lasso.rss.mean()
                row["lasso needs"] = np.exp(needed)
                row["ratio at equal df"] = rss / np.exp(at_same_df)
            rows[name, method, seed] = row
table = pd.DataFrame(rows).T.rename_axis(["image", "method", "seed"]).sort_index()
print(table.round(3).round({"codewords": 2, "df": 1, "lasso needs": 1}).to_string(na_rep="-"))
print(f"\nThe paper: ratio {0.0913 / 0.1894:.3f}, and the lasso needs more than 26 codewords.")

# %% [markdown]
# The direction agrees with the paper, and the size does not.
#
# - At equal codewords SpAM has the smaller RSS for every seed and both smoothers, but it comes
#   nowhere near halving the lasso's. The image matters far more than the seed: the gain is clear
#   on `camera`, with its sharp edges, and slight on `chelsea`, a cat's fur.
# - The lasso catches up with far fewer than the paper's 26 codewords.
# - Equal codewords are not equal cost. A lasso codeword spends one degree of freedom, a local
#   linear one about two, and a spline five. Given the same degrees of freedom, the lasso has much
#   the smaller RSS. (`df` is the paper's count, which ignores shrinkage.)
#
# The setting is not the paper's in every respect. It trains on 200,000 patches, and does not say
# which images it uses, how they are scaled or whether they are whitened; these are plain grey
# levels from 0 to 1. So only ratios can be compared. Two differences are easy to try: whitening,
# by the filter of Olshausen and Field, and a narrower bandwidth.


# %%
def whiten(image):
    frequency = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, image.shape), indexing="ij"))
    gain = frequency * np.exp(-((frequency / 0.4) ** 4))
    white = np.fft.ifft2(np.fft.fft2(image) * gain).real
    return white * cut(image).std(axis=1).mean() / cut(white).std(axis=1).mean()


white_patches = training_patches(0, map(whiten, images.values()))
settings = {
    "plain": (dictionary, np.asarray),
    "whitened": (learn_dictionary(white_patches, SIZE, lam=0.02, seed=0), whiten),
}
rows = {}
for label, (codewords, prepare) in settings.items():
    for name, image in held_out.items():
        signals = cut(prepare(image))
        lasso_rss = encode(signals, codewords, mean_codewords=8, df=1).rss.mean()
        for bw in (0.05, 0.005):
            codes = encode(signals, codewords, mean_codewords=8, bs="ll", bw=bw)
            rows[label, name, bw] = {"df": codes.df.mean(), "ratio": codes.rss.mean() / lasso_rss}
print(pd.DataFrame(rows).T.rename_axis(["images", "image", "bw"]).round({"df": 0, "ratio": 2}))

# %% [markdown]
# Neither reaches the paper's 0.48, even where a narrow kernel spends most of a patch's 256 degrees
# of freedom. What explains the gap is not known.
#
# ## Learning the codewords under the additive model
#
# `refine_dictionary` starts from the linear dictionary and makes one pass over the same training
# patches with the default spline. More training of any kind might help, so a control makes the
# same pass with straight lines. Each dictionary then encodes the held-out images with the spline,
# at 8 codewords a patch and so at equal degrees of freedom. The table has RSS over that of the
# linear dictionary.

# %%
rows, learned = {}, {}
for seed in SEEDS:
    for label, options in {"control": {"df": 1}, "additive": {}}.items():
        learned[seed, label] = refine_dictionary(
            train[seed], linear[seed], mean_codewords=8, seed=seed, **options
        )
        for name, image in held_out.items():
            codes = encode(cut(image), learned[seed, label], mean_codewords=8)
            ratio = codes.rss.mean() / fits[name, seed, "SpAM cr"].rss.mean()
            rows.setdefault((name, seed), {})[label] = ratio
print(pd.DataFrame(rows).T.rename_axis(["image", "seed"]).sort_index().round(3).to_string())

_, axes = plt.subplots(2, num="Codewords before and after", figsize=(8, 2.3))
show_codewords(axes[0], dictionary[:40], "The first 40 codewords, linear")
show_codewords(axes[1], learned[0, "additive"][:40], "and after the additive pass")

# %% [markdown]
# Learning under the additive model helps, modestly: it lowers the held-out RSS for every seed and
# both images, while the control leaves it about where it was. Most codewords keep their look, and
# some turn grainy. The step length of `refine_dictionary` was chosen on patches of all the
# photographs but `camera`, so that image is the cleaner test.
