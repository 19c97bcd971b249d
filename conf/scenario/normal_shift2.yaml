# N(0, 1) against N(2, 1)
defaults: [normal, _self_]
diseased: {loc: 2}
