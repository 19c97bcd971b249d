# The paper's recipe in R, as the benchmark's baseline: Algorithm 1 with mgcv::gam as the
# M-step, five-fold cross-validation, the naive fit, and NP's AUC.
#
# Usage: Rscript baseline.R SAMPLE.csv PI0 PI1
# The sample has columns marker, reference and fold. Prints CPU seconds and the estimates.

suppressMessages(library(mgcv))

n_splines <- 50
max_steps <- 500
tolerance <- 1e-5
penalties <- 1.5 * 10^seq(-1.5, 2.5, length.out = 10)

diseased_share <- function(reference, pi) mean(ifelse(reference == 1, pi[2], 1 - pi[1]))

log_likelihood <- function(h, reference, pi, share) {
  prior <- ifelse(reference == 1, pi[2], 1 - pi[1])
  sum(log((1 - prior + prior * exp(h)) / (1 - share + share * exp(h))))
}

place_knots <- function(marker) {
  inner <- quantile(marker, seq(0, 1, length.out = n_splines - 3), names = FALSE)
  steps <- (1:4) * diff(range(marker)) / (n_splines - 4)
  c(min(marker) - rev(steps), inner, max(marker) + steps)
}

run_em <- function(data, pi, nu) {
  share <- diseased_share(data$reference, pi)
  prior <- ifelse(data$reference == 1, pi[2], 1 - pi[1])
  knots <- list(marker = place_knots(data$marker))
  ends <- quantile(data$marker, c(0.05, 0.95))
  checkpoints <- seq(ends[1], ends[2], length.out = 30)
  log_ratio <- function(at) as.vector(predict(model, data.frame(marker = at))) - qlogis(share)
  data$posterior <- prior
  converged <- FALSE
  for (step in seq_len(max_steps)) {
    model <- suppressWarnings(gam(
      posterior ~ s(marker, bs = "bs", k = n_splines, m = c(4, 2), sp = 2 * nu),
      family = binomial, data = data, knots = knots, control = list(scalePenalty = FALSE)
    ))
    h <- as.vector(model$linear.predictors) - qlogis(share)
    b <- coef(model)[-1]
    roughness <- drop(b %*% model$smooth[[1]]$S[[1]] %*% b)
    value <- log_likelihood(h, data$reference, pi, share) - 2 * nu * roughness
    if (!is.finite(value)) break
    watched <- log_ratio(checkpoints)
    converged <- step > 1 && value - last_value < tolerance &&
      sum(abs(watched - last_watched)) < tolerance * sum(abs(last_watched))
    if (converged) break
    last_value <- value
    last_watched <- watched
    data$posterior <- plogis(h + qlogis(prior))
  }
  list(h = h, log_ratio = log_ratio, share = share, converged = converged)
}

held_out_score <- function(data, pi, nu) {
  sum(sapply(unique(data$fold), function(fold) {
    fit <- run_em(data[data$fold != fold, ], pi, nu)
    held <- data[data$fold == fold, ]
    if (!fit$converged) return(NA)
    log_likelihood(fit$log_ratio(held$marker), held$reference, pi, diseased_share(data$reference, pi))
  }))
}

# ROC(0.2), AUC, Youden's index and pAUC(0.1, 0.3), for a sorted sample without ties.
summarise <- function(fit) {
  mass0 <- prop.table(1 / (1 - fit$share + fit$share * exp(fit$h)))
  mass1 <- prop.table(mass0 * exp(fit$h))
  cdf0 <- cumsum(mass0)
  cdf1 <- cumsum(mass1)
  widths <- pmax(pmin(cdf0, 0.9) - pmax(cdf0 - mass0, 0.7), 0)
  c(
    1 - cdf1[which(cdf0 >= 0.8)[1]],
    sum(mass0 * (1 - cdf1 + mass1 / 2)),
    max((cdf0 - cdf1)[which(diff(sign(fit$h)) != 0)]),
    sum(widths * (1 - cdf1)) / 0.2
  )
}

corrected_auc <- function(data, pi) {
  cases <- sum(data$reference)
  wins <- sum(rank(data$marker)[data$reference == 1]) - cases * (cases + 1) / 2
  0.5 + (wins / cases / (nrow(data) - cases) - 0.5) / (sum(pi) - 1)
}

arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
data <- data[order(data$marker), ]
pi <- as.numeric(arguments[2:3])

time <- system.time({
  nu <- penalties[which.max(sapply(penalties, function(nu) held_out_score(data, pi, nu)))]
  estimates <- c(summarise(run_em(data, pi, nu)), summarise(run_em(data, c(1, 1), nu)))
  estimates <- c(estimates, corrected_auc(data, pi))
})
cat(sprintf("%.12g", c(time[["user.self"]] + time[["sys.self"]], nu, estimates)), "\n")
