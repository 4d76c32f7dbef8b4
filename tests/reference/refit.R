# Prints the values that tests/test_inference.py and tests/test_interactions.py quote.
library(splines)
options(digits = 10)
d <- read.csv("data/boston.csv")
new <- d[c(1, 101), ]
fits <- list(
  glm(medv ~ ns(rm, 4) + ns(lstat, 4) + ptratio + factor(rad), gaussian, d, weights = dis),
  glm(I(medv > 25) ~ ns(rm, 2) + ns(lstat, 2) + ptratio + factor(chas), binomial, d,
      control = list(epsilon = 1e-12)),
  glm(round(medv) ~ ns(rm, 4) + ns(lstat, 4) + ptratio + factor(chas) + offset(log(dis)),
      poisson, d, control = list(epsilon = 1e-12))
)
for (fit in fits) {
  print(drop1(fit, test = if (fit$family$family == "gaussian") "F" else "LRT"))
  print(coef(summary(fit))["ptratio", ])
  print(predict(fit, new, se.fit = TRUE)[1:2])
}
print(predict(lm(fits[[1]]$formula, d, weights = dis), new, interval = "confidence"))
print(coef(lm(medv ~ rm * factor(chas) + lstat:dis, d)))
print(deviance(lm(medv ~ factor(chas):factor(rad), d)))
print(deviance(lm(medv ~ ns(rm, 3) * ns(lstat, 4), d)))
print(deviance(lm(medv ~ factor(chas) * ns(rm, 3), d)))
print(deviance(lm(medv ~ lstat + lstat:ns(rm, 3), d)))
