"""Write a workload from three files with a text on each line, by a Sentence Transformers model."""

from __future__ import annotations

import argparse
from pathlib import Path

from bench.workload import Workload, save, unit

LONGEST_TEXT = 96


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("base", "log", "test", "out"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--model", default="sentence-transformers/all-mpnet-base-v2")
    parser.add_argument(
        "--dtype",
        choices=("float32", "bfloat16"),
        default="float32",
        help="bfloat16 is several times as quick on a CPU that has it, and far slower on any other",
    )
    args = parser.parse_args()
    from sentence_transformers import SentenceTransformer

    model = SentenceTransformer(args.model, device="cpu", model_kwargs={"dtype": args.dtype})
    model.max_seq_length = LONGEST_TEXT
    texts = (path.read_text("utf-8-sig").splitlines() for path in (args.base, args.log, args.test))
    parts = (unit(model.encode(lines, convert_to_tensor=True).float().numpy()) for lines in texts)
    print(save(Workload(args.out.name, "cosine", *parts), args.out.parent))


if __name__ == "__main__":
    main()
