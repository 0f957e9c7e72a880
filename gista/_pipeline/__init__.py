"""One solve: split into components, run and certify each, assemble the `Solution`.

`solve` is the way in. Small components go to a kernel in `batches`, and the others through
`iteration`; `schedule` shares the tolerance and the limits among them.
"""
