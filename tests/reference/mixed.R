# Simulates mixed.csv, and writes to mixed.json what lme4 and nlme fit to it.
library(lme4)
library(nlme)
set.seed(1)
d <- expand.grid(t = 0:7, g = 1:60)
n <- nrow(d)
d$h <- sample(30, n, replace = TRUE)
d$x <- rnorm(n)
level <- rnorm(60)
slope <- 0.3 * level + 0.4 * rnorm(60)
series <- as.vector(replicate(60, arima.sim(list(ar = 0.5), 8)))
d$sloped <- 2 + d$x + 1.5 * level[d$g] + (1 + slope[d$g]) * d$t + rnorm(n)
d$crossed <- 2 + d$x + level[d$g] + 0.7 * rnorm(30)[d$h] + rnorm(n)
d$serial <- 2 + d$x + 1.5 * level[d$g] + series
d$count <- rpois(n, exp(1 + 0.5 * d$x + 0.6 * level[d$g]))
d <- round(d, 3)
write.csv(d, "tests/reference/mixed.csv", row.names = FALSE, quote = FALSE)

of_lme4 <- function(fit) {
  parts <- as.data.frame(VarCorr(fit))
  list(
    coef = fixef(fit),
    se = coef(summary(fit))[, 2],
    sd = parts$sdcor[is.na(parts$var2) & parts$grp != "Residual"],
    correlation = parts$sdcor[!is.na(parts$var2)],
    sigma = sigma(fit),
    effects = unlist(ranef(fit))
  )
}
serial <- lme(serial ~ x, d, ~ 1 | g, corAR1(form = ~ t | g))
values <- list(
  sloped = of_lme4(lmer(sloped ~ x + t + (1 + t | g), d)),
  crossed = of_lme4(lmer(crossed ~ x + (1 | g) + (1 | h), d)),
  count = of_lme4(glmer(count ~ x + (1 | g), d, poisson)),
  serial = list(
    coef = fixef(serial),
    se = sqrt(diag(vcov(serial))),
    sd = sqrt(getVarCov(serial)[1]),
    sigma = sigma(serial),
    effects = ranef(serial)[, 1],
    rho = coef(serial$modelStruct$corStruct, unconstrained = FALSE)
  )
)
jsonlite::write_json(values, "tests/reference/mixed.json", digits = 4)
