# The default study in SimDesign, from its template: Rscript simdesign.R METHOD.R REPLICATES
suppressPackageStartupMessages(library(SimDesign))
arguments <- commandArgs(trailingOnly = TRUE)
source(arguments[1])

# The predictive values are those of se = sp = 0.9, at a prevalence of 0.4.
Design <- createDesign(n = 300, m = 300, pi0 = 27 / 29, pi1 = 6 / 7)

# A list, since making a data frame would add over half to the time of a replicate.
Generate <- function(condition, fixed_objects) {
  n <- condition$n
  m <- condition$m
  diseased <- c(runif(n) < 1 - condition$pi0, runif(m) < condition$pi1)
  list(marker = rnorm(n + m, mean = diseased), reference = rep(c(FALSE, TRUE), c(n, m)))
}

Analyse <- function(condition, dat, fixed_objects) {
  unlist(wilcoxon(dat$marker, dat$reference, condition$pi0, condition$pi1))
}

Summarise <- function(condition, results, fixed_objects) {
  truth <- pnorm(1 / sqrt(2))
  c(bias = bias(results, truth), RMSE = RMSE(results, truth))
}

results <- runSimulation(
  Design, as.integer(arguments[2]), Generate, Analyse, Summarise, seed = 1, verbose = FALSE
)
stopifnot(results$REPLICATIONS == as.integer(arguments[2]))
