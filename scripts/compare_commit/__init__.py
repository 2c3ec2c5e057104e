"""Run the same cases on the working tree and on a commit, and report what differs.

    python -m scripts.compare_commit COMMIT [-k TEXT] [-v]

Compared are images and maps, chosen parameters, scores, what readers return, and which cases warn or are refused.
The wording of messages is not, nor is an option or a score that only one side has.

numba does not notice a change in a kernel that a kernel of another file calls. After such a change, delete the
`__pycache__` folders under `src`, or the working tree's side runs the old machine code.
"""
