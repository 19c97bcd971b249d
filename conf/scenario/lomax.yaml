# Lomax with shape 3, scale 1 against 1.65
healthy: {distribution: lomax, c: 3}
diseased: {distribution: lomax, c: 3, scale: 1.65}
