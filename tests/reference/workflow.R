# Writes workflow.json: R's nested tests, residuals, covariances and prediction intervals for
# families.csv. Run it from the project's root. It needs MASS, survival, nnet, mgcv and jsonlite.
suppressMessages({ library(MASS); library(survival); library(nnet); library(splines) })

d <- read.csv("tests/reference/families.csv")
tight <- glm.control(1e-12, 200)
right_sides <- c("g", "g + a + b", "g + ns(a, 4) + b", "g + ns(a, 4) + ns(b, 3) + c")
fit_each <- function(response, fit) {
  lapply(paste(response, "~", right_sides), function(text) fit(as.formula(text, environment())))
}
by_glm <- function(response, family) {
  fit_each(response, function(f) glm(f, family, d, weights = w, control = tight))
}
figures <- function(fits, test) {
  table <- do.call(anova, c(fits, test = test))
  m <- fits[[2]]
  types <- c("response", "deviance", "pearson", "working")
  list(
    statistic = table[-1, if (test == "F") "F" else "Deviance"], p_value = table[-1, ncol(table)],
    residuals = sapply(types, function(type) residuals(m, type)[1:6], simplify = FALSE),
    covariance = vcov(m), pvalues = summary(m)$coefficients[, 4]
  )
}
columns <- function(table, statistic) {
  list(statistic = table[-1, statistic], p_value = table[-1, ncol(table)])
}

cox <- fit_each("Surv(day, event)", function(f) coxph(f, d))
negbin <- fit_each("count", function(f) glm.nb(f, d, weights = w, control = glm.control(1e-10, 200)))
classes <- fit_each("class", function(f) multinom(f, d, reltol = 1e-15, maxit = 1000, trace = FALSE))
line <- lm(amount ~ g + ns(a, 4) + b, d, weights = w)
surface <- mgcv::gam(amount ~ te(a, b, k = c(4, 3), fx = TRUE), data = d)
binary <- glm(event ~ a + b, binomial, d)

jsonlite::write_json(list(
  gaussian = figures(by_glm("amount", gaussian), "F"),
  binomial = figures(by_glm("cbind(hits, 12 - hits)", binomial), "Chisq"),
  poisson = figures(by_glm("count", poisson), "Chisq"),
  quasipoisson = figures(by_glm("count", quasipoisson), "F"),
  gamma = figures(by_glm("amount", Gamma("log")), "F"),
  negbin = columns(do.call(anova, negbin), "LR stat."),
  multinomial = columns(do.call(anova, classes), "LR stat."),
  cox = c(columns(do.call(anova, cox), "Chisq"), list(
    residuals = list(martingale = residuals(cox[[2]])[1:6], deviance = residuals(cox[[2]], "deviance")[1:6]),
    covariance = vcov(cox[[2]]), pvalues = summary(cox[[2]])$coefficients[, 5]
  )),
  prediction = predict(line, d[1:5, ], interval = "prediction", level = 0.9, weights = d$w[1:5]),
  surface = list(deviance = deviance(surface), df = sum(surface$edf)),
  partial = (binary$residuals * sqrt(binary$weights))[1:6]
), "tests/reference/workflow.json", digits = I(9), auto_unbox = TRUE)
