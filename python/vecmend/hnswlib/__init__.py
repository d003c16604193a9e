"""hnswlib 0.8's interface on vecmend: `import vecmend.hnswlib as hnswlib`.

`Index` also has `repair(queries)`. It opens hnswlib's files, but saves only vecmend's.
"""

from vecmend.hnswlib._brute_force import BFIndex
from vecmend.hnswlib._graph import Index

__all__ = ["BFIndex", "Index"]
