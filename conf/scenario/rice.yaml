# Rice, b = 0.5 against 5.3
healthy: {distribution: rice, b: 0.5}
diseased: {distribution: rice, b: 5.3}
