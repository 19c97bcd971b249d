# Two gamma markers, shapes (2, 2) against (4, 3), with a shared term
defaults: [gamma, _self_]
diseased: {a: 4}
healthy2: {distribution: gamma, a: 2}
diseased2: {distribution: gamma, a: 3}
shared_shape: 0.4
