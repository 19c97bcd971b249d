# The method that both frameworks run: Wilcoxon's AUC, corrected for the reference's errors.
wilcoxon <- function(marker, reference, pi0, pi1) {
  m <- sum(reference)
  n <- length(reference) - m
  naive <- (sum(rank(marker)[reference]) - m * (m + 1) / 2) / (n * m)
  list(auc = 0.5 + (naive - 0.5) / (pi0 + pi1 - 1))
}
