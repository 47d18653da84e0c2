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
