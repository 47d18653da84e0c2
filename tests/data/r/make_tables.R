# Writes the simulated data and the tables that the tests read. Needs R and broom:
#   Rscript make_tables.R
set.seed(1)
n <- 120
d <- data.frame(
  x = round(runif(n, 1, 5), 2), `my x` = round(rnorm(n), 2), x.dot = round(rnorm(n), 2),
  g = sample(c("a", "b", "c"), n, TRUE), k = sample(1:3, n, TRUE), b = runif(n) < 0.5,
  check.names = FALSE
)
d$y <- round(1 + d$x - 0.2 * d$x^2 + d$`my x` + (d$g == "b") + 0.5 * d$k + d$b + rnorm(n), 2)
d$event <- rbinom(n, 1, plogis(d$x - 3))
d$count <- rpois(n, d$k * exp(0.2 * d$x))
d$twice <- 2 * d$x
write.csv(d, "data.csv", row.names = FALSE)

save <- function(name, m) {
  write.csv(broom::tidy(m), paste0(name, "_tidy.csv"), row.names = FALSE)
  write.csv(vcov(m), paste0(name, "_vcov.csv"))
}
m <- lm(y ~ x + I(x^2) + log(x) + `my x` + x.dot + g + factor(k) + b + x:g, d)
save("spellings", m)
write.csv(coef(summary(m)), "spellings_summary.csv")
write.csv2(coef(summary(m)), "spellings_summary2.csv")
write.table(coef(summary(m)), "spellings_summary.txt")
save("aliased", lm(y ~ x + twice + g, d))
save("relevel", lm(y ~ x + relevel(factor(g), ref = "c"), d))
save("spline", lm(y ~ splines::ns(x, knots = c(2, 3), Boundary.knots = c(1, 5)) +
  splines::bs(x.dot, knots = 0, Boundary.knots = c(-4, 4)), d))
save("logit", glm(event ~ x + g, binomial, d))
save("poisson", glm(count ~ x + offset(log(k)), poisson, d))

logit <- glm(event ~ x + g, binomial, d)
write.csv(broom::tidy(logit, exponentiate = TRUE), "logit_ratios.csv", row.names = FALSE)
tidy <- function(name, m) write.csv(broom::tidy(m), paste0(name, "_tidy.csv"), row.names = FALSE)
d$h <- ifelse(d$b, "v", "u")
tidy("cells", lm(y ~ g:h, d))
tidy("orthogonal", lm(y ~ poly(x, 2), d))
dput(attr(poly(d$x, 2), "coefs"), "orthogonal_coefs.txt")

e <- data.frame(x = round(rnorm(200), 2), k = sample(0:3, 200, TRUE))
e$y <- round(e$x + c(0, 1, 2, 4)[e$k + 1] + rnorm(200), 2)
write.csv(e, "contrast_data.csv", row.names = FALSE)
e$k <- factor(e$k)
for (coding in c("treatment", "sum", "helmert", "poly")) {
  save(coding, lm(y ~ x + k, e, contrasts = list(k = paste0("contr.", coding))))
}

# Each file in prints/ starts with the name of the model whose exact table is in *_tidy.csv.
library(survival)
d$time <- rexp(n, exp(0.3 * d$x))
d$visits <- rnbinom(n, 1.5, mu = exp(0.4 * d$x))
models <- list(
  logit = logit, spellings = m, cox = coxph(Surv(time, event) ~ x + g + b, d),
  negbin = MASS::glm.nb(visits ~ x + g, d)
)
dir.create("prints", showWarnings = FALSE)
for (name in names(models)) {
  model <- models[[name]]
  tidy(name, model)
  keep <- function(file, shown) capture.output(shown, file = paste0("prints/", name, "_", file))
  keep("summary.txt", summary(model))
  keep("narrow.txt", print(coef(summary(model)), width = 45))
  keep("tibble.txt", print(as.data.frame(broom::tidy(model))))
  keep("kable.md", knitr::kable(broom::tidy(model), digits = 3))
  keep("xtable.tex", print(xtable::xtable(coef(summary(model)), digits = 3), comment = FALSE))
  if (name != "spellings") {
    ratios <- broom::tidy(model, exponentiate = TRUE, conf.int = TRUE)
    keep("ratios.md", knitr::kable(ratios, digits = 3))
  }
}

# rcs.json: the knots that rms chooses, and its basis.
set.seed(1)
columns <- list(
  normal = round(rnorm(150, 50, 10), 1), small = round(rexp(40), 2),
  zeros = c(rep(0, 30), round(rexp(120), 3)), counts = rpois(200, 3), few = rep(1:6, 20),
  capped = pmin(round(rexp(130), 3), 2)
)
knots_of <- function(x) lapply(setNames(3:7, 3:7), function(k) as.numeric(Hmisc::rcspline.eval(x, nk = k, knots.only = TRUE)))
out <- lapply(columns, function(x) list(x = x, knots = knots_of(x)))
x <- c(0, 5, 10, 20, 30, 45, 60, 80)
out$basis <- list(x = x, values = unname(Hmisc::rcspline.eval(x, c(10, 30, 50, 60), inclx = TRUE)[, ]))
writeLines(jsonlite::toJSON(out, digits = NA), "rcs.json")
