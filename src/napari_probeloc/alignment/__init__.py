"""This package finds where along its track each recording site lies, and how far off that may be.

`anchors`, `ruler` and `placement` turn anchors into atlas positions. The automatic alignment is Bayesian: `signals` and
`tissue_profile` describe the recording and the track, `depth_model` compares them, `evidence` scores every alignment of
a `search_grid`, and `posterior` picks the best. `training` fits the model. docs/depth.md explains the method.
"""
