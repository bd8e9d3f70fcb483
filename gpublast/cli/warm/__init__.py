"""The warm process behind `gpublast run`, which spares a pipeline's calls the loading of modules and kernels.

A shim runs `client`, which hands its call to `server`. That forks a process, which takes the client's place in `call`.
`keeper` ends the server when the pipeline ends.
"""
