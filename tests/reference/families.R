# Writes families.csv, simulated rows, and families.json, R's fits of them. Run it from the
# project's root. It needs MASS, survival, nnet, glmnet, mgcv, statmod and jsonlite.
suppressMessages({ library(MASS); library(survival); library(nnet); library(glmnet) })

set.seed(1)
n <- 150
d <- data.frame(a = runif(n), b = rnorm(n), c = rnorm(n), o = runif(n, -0.2, 0.2))
d$g <- sample(c("p", "q", "r"), n, TRUE)
d$site <- sample(c("north", "south"), n, TRUE)
d$w <- sample(1:3, n, TRUE)
eta <- d$a - 0.4 * d$b + 0.5 * (d$g == "q")
d$count <- rnbinom(n, mu = 3 * exp(eta), size = 2)
d$amount <- rgamma(n, 4, 4 / exp(0.5 * eta + 1))
d$claim <- rgamma(n, 2 * rpois(n, 0.7 * exp(eta)))
d$hits <- rbinom(n, 12, plogis(eta - 2 + rnorm(n, sd = 0.5)))
d$time <- rexp(n, exp(eta))
d$day <- ceiling(6 * d$time)
d$event <- rbinom(n, 1, 0.7)
d$class <- c("x", "y", "z")[max.col(cbind(0, eta, 0.6 * d$c) - log(-log(matrix(runif(3 * n), n))))]
write.csv(format(d, digits = 6, trim = TRUE, justify = "none"), "tests/reference/families.csv",
          row.names = FALSE, quote = FALSE)
d <- read.csv("tests/reference/families.csv")

tight <- glm.control(1e-13, 200)
terms <- function(response, offset = "offset(o)") as.formula(paste(response, "~ a + b + g +", offset))
figures <- function(m, dispersion = NULL) {
  s <- summary(m, dispersion = dispersion)
  list(coef = coef(m), se = s$coefficients[, 2], deviance = deviance(m), dispersion = s$dispersion)
}
# Beside an offset glm also fits the null model, from a start that may be out of range.
without_null <- function(x, ...) {
  if (ncol(x) > 1) glm.fit(x, ...) else list(deviance = NA, converged = TRUE)
}
by_glm <- function(response, family, intercept = NULL, ...) {
  start <- if (!is.null(intercept)) c(intercept, 0, 0, 0, 0)
  glm(terms(response, ...), family, d, weights = w, start = start, control = tight,
      method = without_null)
}
with_llf <- function(m, ...) c(figures(m, ...), llf = as.numeric(logLik(m)))
pair <- "cbind(hits, 12 - hits)"

gamma <- by_glm("amount", Gamma("log"))
shape <- d$w / summary(gamma)$dispersion
tweedie <- by_glm("claim", statmod::tweedie(1.3, 0))
phi <- summary(tweedie)$dispersion / d$w
density <- mapply(function(y, mu, phi) mgcv::ldTweedie(y, mu, 1.3, phi)[1], d$claim, fitted(tweedie), phi)
negbin <- glm.nb(terms("count"), d, weights = w, control = glm.control(1e-10, 200))
glms <- list(
  quasipoisson = figures(by_glm("count", quasipoisson)),
  quasibinomial = figures(by_glm(pair, quasibinomial)),
  probit = with_llf(by_glm(pair, binomial("probit"))),
  cloglog = with_llf(by_glm(pair, binomial("cloglog"))),
  binomial_log = with_llf(by_glm(pair, binomial("log"), -1.5)),
  poisson_identity = with_llf(by_glm("I(count + 2)", poisson("identity"), 8)),
  gaussian_log = figures(by_glm("amount", gaussian("log"))),
  gamma = c(figures(gamma), llf = sum(dgamma(d$amount, shape, shape / fitted(gamma), log = TRUE))),
  gamma_inverse = figures(by_glm("amount", Gamma("inverse"), 0.5, "offset(o / 10)")),
  gamma_identity = figures(by_glm("amount", Gamma("identity"), 4)),
  tweedie = c(figures(tweedie), llf = sum(density)),
  negbin = c(with_llf(negbin), theta = negbin$theta),
  negbin_given = with_llf(by_glm("count", negative.binomial(3)), dispersion = 1)
)

cox <- coxph(Surv(day, event) ~ a + b + g + offset(o) + strata(site), d, weights = w)
curves <- t(sapply(1:4, function(i) summary(survfit(cox, d[i, ]), times = c(0, 1, 2.5, 6))$surv))
multinomial <- multinom(class ~ a + c + g, d, weights = w, reltol = 1e-15, trace = FALSE)

x <- as.matrix(d[c("a", "b", "c", "o")])
lam <- c(0.15, 0.08, 0.03, 0.005)
path <- function(y, family, ...) glmnet(x, y, family, lambda = lam, thresh = 1e-15, ...)
link <- function(...) predict(path(...), x[1:5, ])
glmnet.control(epsnr = 1e-13, mxitnr = 200)

jsonlite::write_json(list(
  glm = glms,
  cox = list(
    coef = coef(cox), se = sqrt(diag(vcov(cox))), llf = cox$loglik[2], curves = curves,
    concordance = concordance(cox)$concordance, martingale = residuals(cox)[1:10],
    change = drop1(cox, ~ a + b + g, test = "Chisq")$LRT[-1]
  ),
  multinomial = list(
    coef = c(t(coef(multinomial))), se = c(t(summary(multinomial)$standard.errors)),
    deviance = deviance(multinomial), probabilities = fitted(multinomial)[1:5, ]
  ),
  glmnet = list(
    lam = lam,
    gamma = link(d$amount, Gamma("log")),
    negbin = link(d$count, negative.binomial(3)),
    tweedie = link(d$claim, statmod::tweedie(1.5, 0)),
    probit = link(d$hits > 2, binomial("probit")),
    cox = link(Surv(d$time, d$event), "cox"),
    multinomial = predict(path(d$class, "multinomial", type.multinomial = "grouped"), x[1:5, ],
                          type = "response")
  )
), "tests/reference/families.json", digits = I(9), auto_unbox = TRUE)
