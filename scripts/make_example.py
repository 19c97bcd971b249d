"""Write the simulated file that ships as `simstudy fit example`.

Usage: python scripts/make_example.py > simstudy/reading/example.csv

Culture is the reference, with pi0 = 0.93 and pi1 = 0.86. The true AUCs are 0.856 for the
antigen and 0.714 for the antibody. Six antibody readings are missing.
"""

import numpy as np

rng = np.random.default_rng(2502)
culture = rng.permutation(np.repeat([0, 1], 200))
diseased = rng.random(culture.size) < np.where(culture, 0.86, 1 - 0.93)
noise = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], culture.size)
antigen = np.exp(2 + 0.5 * (noise[:, 0] + 1.5 * diseased))
antibody = 50 + 10 * (noise[:, 1] + 0.8 * diseased)
missing = rng.choice(culture.size, 6, replace=False)

print("id,culture,antigen,antibody")
for row in range(culture.size):
    second = "NA" if row in missing else f"{antibody[row]:.1f}"
    print(f"{row + 1},{'positive' if culture[row] else 'negative'},{antigen[row]:.2f},{second}")
