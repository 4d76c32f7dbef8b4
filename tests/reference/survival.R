# Simulates spells.csv, and writes to survival.json what R's survival package fits to it.
# Run it from the project's root. It needs survival and jsonlite.
suppressMessages({ library(survival); library(splines) })
set.seed(1)

# Subjects enter late, have three spells each, and may have an event in any. Times are tied.
n <- 70
d <- data.frame(id = rep(1:n, each = 3), a = round(rnorm(3 * n), 2), o = round(rnorm(3 * n) / 5, 2))
d$b <- round(rnorm(n), 2)[d$id]
d$g <- sample(c("p", "q", "r"), n, TRUE)[d$id]
d$site <- sample(c("north", "south"), n, TRUE)[d$id]
d$w <- sample(c(1, 2, 3), 3 * n, TRUE)
wait <- ceiling(8 * rexp(3 * n, exp(sin(d$a) + d$b / 2 + rnorm(n)[d$id] / 2)))
d$event <- as.integer(wait <= 8)
d$stop <- sample(0:5, n, TRUE)[d$id] + ave(pmin(wait, 8), d$id, FUN = cumsum)
d$start <- d$stop - pmin(wait, 8)
write.csv(d, "tests/reference/spells.csv", row.names = FALSE, quote = FALSE)

wald <- function(m, rows) drop(coef(m)[rows] %*% solve(vcov(m)[rows, rows], coef(m)[rows]))
figures <- function(left) {
  f <- as.formula(paste(left, "~ ns(a, 3) + b + g + strata(site) + offset(o)"))
  m <- coxph(f, d, weights = w, robust = FALSE, model = TRUE)
  clustered <- coxph(f, d, weights = w, cluster = id)
  bands <- lapply(c(1, 50, 100), function(row) {
    curve <- summary(survfit(m, d[row, ]), times = c(3, 8, 15.5))
    cbind(curve$surv, curve$std.err, curve$lower, curve$upper)
  })
  transforms <- c("km", "rank", "identity", "log")
  list(
    coef = coef(m)[4:6], se = sqrt(diag(vcov(m)))[4:6], loglik = m$loglik[2],
    martingale = residuals(m)[1:6], deviance = residuals(m, "deviance")[1:6],
    concordance = m$concordance[["concordance"]], bands = bands,
    zph = sapply(transforms, function(t) unname(cox.zph(m, t)$table), simplify = FALSE),
    cluster = sqrt(diag(vcov(clustered)))[4:6],
    wald = sapply(list(1:3, 4, 5:6), wald, m = clustered),
    HC1 = sqrt(diag(vcov(coxph(f, d, weights = w, cluster = seq_len(nrow(d))))))[4:6]
  )
}
lefts <- c("Surv(start, stop, event)", "Surv(stop, event)")
scaled <- cox.zph(coxph(Surv(start, stop, event) ~ ns(a, 3) + b, d))
results <- c(sapply(lefts, figures, simplify = FALSE), list(scaled = apply(scaled$y, 2, sort)[1:5, ]))
jsonlite::write_json(results, "tests/reference/survival.json", digits = I(9), auto_unbox = TRUE)
