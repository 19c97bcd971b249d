# Two normals in JAGS, with conjugate updates. Prints the CPU seconds, and the fewest effective draws.
suppressMessages(library(rjags))
rows <- read.csv(commandArgs(TRUE)[1])
model <- "model {
  for (i in 1:n) {
    d[i] ~ dbern(prevalence)
    x[i] ~ dnorm(mu[d[i] + 1], tau[d[i] + 1])
    for (k in 1:2) { r[i, k] ~ dbern(positive[k, d[i] + 1]) }
  }
  for (k in 1:2) {
    mu[k] ~ dnorm(0, 0.01)
    tau[k] ~ dgamma(0.01, 0.01)
    positive[k, 1] ~ dbeta(1, 2)
    positive[k, 2] ~ dbeta(2, 1)
  }
  prevalence ~ dbeta(1, 1)
  auc <- phi((mu[2] - mu[1]) / sqrt(1 / tau[1] + 1 / tau[2]))
}"
data <- list(n = nrow(rows), x = rows$x, r = cbind(rows$a, rows$b))
start <- list(d = rows$a, positive = cbind(c(0.2, 0.2), c(0.8, 0.8)),
              .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
spent <- system.time({
  chain <- jags.model(textConnection(model), data, start, n.adapt = 500, quiet = TRUE)
  draws <- coda.samples(chain, c("auc", "prevalence", "positive"), 10000, progress.bar = "none")
})
cat(spent[["user.self"]] + spent[["sys.self"]], min(effectiveSize(draws)), "\n")
