"""The other libraries, each with a grid of its own settings."""

from __future__ import annotations

from bench.contender import Contender
from bench.peers.clusters import FaissFastScan, FaissGivenLog, Lorann, Scann
from bench.peers.graphs import FaissHnsw, FaissHnswSq, Hnswlib, Svs, SvsLvq, SymphonyQg, Usearch
from bench.peers.recast import Recast
from bench.peers.scans import ExactScan, ScannGivenLog
from bench.peers.wide import Glass, Vsag, Zvec


def reference() -> Contender:
    """The index that most users have today."""
    return Hnswlib(M=32, ef_construction=400)


def in_every_form(peer: Contender) -> list[Contender]:
    return [peer, Recast(peer, euclidean=False), Recast(peer, euclidean=True)]


def peers() -> list[Contender]:
    without_log = [
        reference(),
        Hnswlib(M=16, ef_construction=200),
        FaissHnsw(M=32, ef_construction=400),
        FaissHnswSq(M=32, ef_construction=400),
        Usearch(dtype="f16", connectivity=32, expansion_add=400),
        SymphonyQg(max_degree=32, ef_construction=200),
        SymphonyQg(max_degree=64, ef_construction=400),
        # Near copies need a rerank in float32.
        *(
            Glass(R=48, L=200, codes=codes, refine=refine)
            for codes in ("SQ4U", "SQ8U")
            for refine in ("FP16", "FP32")
        ),
        Vsag(base_quantization_type="sq4_uniform", max_degree=48, ef_construction=200),
        Vsag(base_quantization_type="sq8_uniform", max_degree=48, ef_construction=200),
        Zvec(m=24, ef_construction=200),
        Svs(graph_max_degree=64, window_size=200),
        SvsLvq(graph_max_degree=64, window_size=200),
        FaissFastScan(clusters_per_root=2, codes="fsr"),
        FaissFastScan(clusters_per_root=4, codes="fs"),
        Scann(clusters_per_root=1, soar=False),
        Scann(clusters_per_root=2, soar=True),
        Lorann(clusters_per_root=2, global_dim=256, log=False),
    ]
    return [
        ExactScan(),
        *(form for peer in without_log for form in in_every_form(peer)),
        *(FaissGivenLog(clusters_per_root=2, axes=axes) for axes in (256, 384)),
        *(ScannGivenLog(lists=lists) for lists in (1, 8, 32)),
        Lorann(clusters_per_root=1, global_dim=256, log=True),
        Lorann(clusters_per_root=2, global_dim=128, log=True),
    ]
