# Latent's model in JAGS, subject by subject, for two references in two populations.
suppressMessages(library(rjags))
rows <- read.csv("rows.csv")
basis <- as.matrix(read.csv("basis.csv", header = FALSE))
model <- "model {
  for (i in 1:n) {
    d[i] ~ dbern(p[bin[i]])
    second[i] ~ dbern(share[d[i] + 1])
    for (k in 1:2) { r[i, k] ~ dbern(d[i] * se[k] + (1 - d[i]) * (1 - sp[k])) }
  }
  for (b in 1:size) { logit(p[b]) <- inprod(basis[, b], beta) }
  beta[1] ~ dlogis(0, 1)
  beta[2] ~ dnorm(0, 1)
  for (k in 3:size) { beta[k] ~ dnorm(0, exp(-2 * log_tau)) }
  log_tau ~ dnorm(0.6, 1 / 0.36)
  se[1] ~ dbeta(2, 1)
  se[2] ~ dbeta(16.5, 4.5)
  for (k in 1:2) {
    sp[k] ~ dbeta(2, 1)
    share[k] ~ dbeta(1, 1)
  }
}"
data <- list(n = nrow(rows), size = nrow(basis), basis = basis, bin = rows$x + 1,
             second = rows$population, r = cbind(rows$a, rows$b))
start <- list(d = rows$a, se = c(0.8, 0.8), sp = c(0.8, 0.8),
              .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
chain <- jags.model(textConnection(model), data, start, n.adapt = 1000, quiet = TRUE)
draws <- coda.samples(chain, c("p", "se", "sp"), 50000, thin = 5, progress.bar = "none")
write.csv(as.matrix(draws), "draws.csv", row.names = FALSE)
