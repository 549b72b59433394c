# The alarms of two methods in the package surveillance, for alerts.py.
# Rscript alerts.R IN.csv OUT.csv ALPHA. IN has a triangle for each morning, with NA where nothing is known yet.
suppressMessages(library(surveillance))
arguments <- commandArgs(TRUE)
rows <- read.csv(arguments[1])
alpha <- as.numeric(arguments[3])

alarms_of <- function(one) {
  cells <- as.matrix(one[grep("^d", names(one))])
  weeks <- nrow(cells)
  rownames(cells) <- seq_len(weeks)
  range <- (weeks - ncol(cells) + 1):weeks
  counts <- sts(rowSums(cells, na.rm = TRUE), frequency = 52)
  counts@control$reportingTriangle <- list(n = cells)
  # The settings of Noufaily et al. (2013), and no floor on the number of cases.
  common <- list(range = range, b = 5, w = 3, alpha = alpha, noPeriods = 10, pastWeeksNotIncluded = 26,
                 trend = TRUE, limit54 = c(0, 4))
  farrington <- farringtonFlexible(counts, c(common, list(
    weightsThreshold = 2.58, pThresholdTrend = 1, thresholdMethod = "nbPlugin", glmWarnings = FALSE)))
  boda <- tryCatch(as.vector(alarms(bodaDelay(counts, c(common, list(
    delay = TRUE, inferenceMethod = "asym", quantileMethod = "MC", pastAberrations = FALSE,
    mc.munu = 500, mc.y = 20))))), error = function(e) NA)
  data.frame(morning = one$morning[1], age = weeks - range, farringtonFlexible = as.vector(alarms(farrington)),
             bodaDelay = boda)
}

found <- suppressWarnings(lapply(split(rows, rows$morning), alarms_of))
write.csv(do.call(rbind, found), arguments[2], row.names = FALSE)
