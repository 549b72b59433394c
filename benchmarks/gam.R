# The baseline for speed.py: a negative binomial GAM of each group's cells, with 1,000 draws of its totals.
#   Rscript benchmarks/gam.R CELLS.csv
suppressMessages(library(mgcv))
cells <- read.csv(commandArgs(trailingOnly = TRUE)[1])
cells$weekday <- factor(cells$t %% 7)
cells$report_weekday <- factor((cells$t + cells$d) %% 7)
k <- min(max(cells$d), 10)
model <- count ~ s(t, k = 15) + s(d, k = k) + ti(t, d, k = c(5, 3))
if (cells$step[1] == "day") model <- update(model, . ~ . + weekday + report_weekday)
for (own in split(cells, cells$group)) {
  fit <- suppressWarnings(gam(model, family = nb(), data = own, method = "REML"))
  unseen <- own[is.na(own$count), ]
  means <- exp(predict(fit, unseen, type = "lpmatrix") %*% t(rmvn(1000, coef(fit), vcov(fit))))
  draws <- suppressWarnings(rnbinom(length(means), mu = means, size = fit$family$getTheta(TRUE)))
  totals <- rowsum(matrix(draws, nrow(means)), unseen$t)
}
