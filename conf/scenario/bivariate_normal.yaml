# Two normal markers with shifts 2 and 1, and correlation 0.2
defaults: [normal, _self_]
diseased: {loc: 2}
healthy2: {distribution: norm, loc: 0, scale: 1}
diseased2: {distribution: norm, loc: 1, scale: 1}
correlation: 0.2
