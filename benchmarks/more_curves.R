# Write the real curves that come with R's packages surveillance and EpiEstim, for curves.py.
# They have what the league lacks: steady feeds, rare diseases, and outbreaks from first case to last.
# Usage: Rscript more_curves.R FILE
suppressMessages(library(surveillance))

from <- function(name, package) get(data(list = name, package = package, envir = environment()))

rows <- function(name, source, step, dates, counts) {
  counts <- as.matrix(counts)
  counts <- counts[, head(order(-colSums(counts)), 16), drop = FALSE]
  data.frame(name, source, step, date = dates, group = c(col(counts)), count = c(counts))
}

weekly <- function(name, source) {
  series <- from(name, "surveillance")
  if (inherits(series, "disProg")) series <- disProg2sts(series)
  counts <- observed(series)
  january <- as.Date(paste0(series@start[1], "-01-04"))
  monday <- january - as.integer(format(january, "%u")) + 1
  first <- if (series@epochAsDate) epoch(series)[1] else monday
  rows(name, source, "week", first + 7 * (seq_len(nrow(counts)) - 1), counts)
}

# Only the year is given, so they are put where there is no Christmas. One that had ended goes on with zeros.
outbreak <- function(name, has_ended) {
  counts <- from(name, "EpiEstim")$incidence
  if (is.data.frame(counts)) counts <- rowSums(Filter(is.numeric, counts))
  counts <- c(counts, rep(0, 42 * has_ended))
  rows(name, name, "day", as.Date("2001-02-01") + seq_along(counts), counts)
}

german <- c("fluBYBW", "hepatitisA", "measlesDE", "measlesWeserEms", "ha.sts", "k1", "m3", "n1", "n2", "s1")
found <- c(
  lapply(german, weekly, source = "rki_survstat"),
  lapply(c("salmNewport", "shadar"), weekly, source = "salmonella"),
  list(weekly("momo", "danish_deaths"), weekly("salmonella.agona", "uk_agona")),
  lapply(c("SARS2003", "Smallpox1972", "Measles1861"), outbreak, has_ended = TRUE),
  lapply(c("Flu1918", "mers_2014_15"), outbreak, has_ended = FALSE)
)
write.csv(do.call(rbind, found), commandArgs(TRUE)[1], row.names = FALSE)
