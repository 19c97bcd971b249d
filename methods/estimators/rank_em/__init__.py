"""RankEM: families of ROC curves, or steps of any shape, on the pooled ranks."""
