"""Embed a folder of text files, store their paragraphs, and ask by meaning and by words.

pip install onnxruntime "tokenizers>=1" huggingface_hub
python examples/ask_files.py docs "What happens if the disk is full?" --suffix .md
"""

import argparse
from pathlib import Path

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from tokenizers import Tokenizer

import vecmend

MODEL = "Xenova/all-MiniLM-L6-v2"

parser = argparse.ArgumentParser(description="Ask a question of a folder of text files.")
parser.add_argument("folder", type=Path)
parser.add_argument("question")
parser.add_argument("--suffix", default=".txt", help="search only the files that end in this")
parser.add_argument("--store", type=Path, default=Path("paragraphs"))
args = parser.parse_args()

tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json")).compile()
model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model_quantized.onnx"))


def embed(text: str) -> NDArray[np.float32]:
    tokens = tokenizer.encode(text)
    ids, mask = np.array([tokens.ids])[:, :256], np.array([tokens.attention_mask])[:, :256]
    feed = {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(ids)}
    return np.asarray(model.run(None, feed)[0][mask == 1].mean(axis=0))


with vecmend.Collection(args.store, dim=384) as records:
    for path in (
        path for suffix in (".txt", ".md", ".rst") for path in args.folder.rglob(f"*{suffix}")
    ):
        texts = [part for part in path.read_text("utf-8", "replace").split("\n\n") if part.strip()]
        records.delete(where={"file": str(path)})
        records.upsert(
            [f"{path}#{number}" for number in range(len(texts))],
            [embed(text) for text in texts],
            [{"file": str(path), "suffix": path.suffix}] * len(texts),
            texts,
        )
    found = records.search(
        embed(args.question), k=3, where={"suffix": args.suffix}, text=args.question
    )
    for key, text in zip(found.keys[0], found.documents[0], strict=True):
        print(f"{key}\n{text}\n")
