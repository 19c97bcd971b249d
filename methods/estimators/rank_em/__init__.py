"""RankEM's model: families of ROC curves, which the data may bend, on the pooled ranks."""
