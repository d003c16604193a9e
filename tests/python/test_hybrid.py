"""Search by words, fusion, groups and diversity in a collection, each against a plain reference."""

import json
import math
import pickle
import shutil
import stat
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from conftest import ROOT

import vecmend

DIM = 8


def some_words(rng, most=12):
    """A few are common, and most are rare. A stemmer leaves them alone."""
    return " ".join(f"w{int(300**power)}" for power in rng.random(rng.integers(most + 1)))


def plain_bm25(documents, query):
    counts = {key: Counter(text.split()) for key, text in documents.items() if text is not None}
    mean = sum(own.total() for own in counts.values()) / len(counts)
    scores = Counter()
    for word in query.split():
        having = {key: own for key, own in counts.items() if word in own}
        rarity = math.log(1 + (len(counts) - len(having) + 0.5) / (len(having) + 0.5))
        for key, own in having.items():
            scores[key] += (
                rarity * own[word] / (own[word] + 1.5 * (0.25 + 0.75 * own.total() / mean))
            )
    return scores


def check_words(records, documents, query, k=10, admitted=None, **options):
    scores = plain_bm25(documents, query)
    wanted = [score for key, score in scores.most_common() if admitted is None or key in admitted]
    found = records.search(text=query, k=k, **options)
    assert found.scores[0] == pytest.approx(wanted[:k], rel=1e-5)
    assert found.scores[0] == pytest.approx([scores[key] for key in found.keys[0]], rel=1e-5)
    assert admitted is None or set(found.keys[0]) <= admitted
    assert found.documents[0] == [documents[key] for key in found.keys[0]]


def fill(records, rng, count, documents=None):
    texts = documents or [some_words(rng) for _ in range(count)]
    keys = [str(row) for row in range(count)]
    vectors = rng.normal(size=(count, DIM)).astype(np.float32)
    records.upsert(keys, vectors, [{"n": row % 50} for row in range(count)], texts)
    return dict(zip(keys, texts, strict=True)), vectors


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "notes"


@pytest.fixture
def records(folder):
    with vecmend.Collection(folder, DIM, "l2") as opened:
        yield opened


def test_words_are_exact_through_every_kind_of_change(folder, rng):
    records = vecmend.Collection(folder, DIM)
    documents, _ = fill(records, rng, 1500)
    reader = vecmend.Collection(folder, read_only=True)
    for step in range(14):
        keys = list(map(str, rng.choice(list(documents), rng.integers(1, 120), replace=False)))
        texts = [some_words(rng) for _ in keys]
        if step % 7 == 0:
            records.update(keys, documents=texts)
        elif step % 7 == 1:
            texts[0] = None
            fields = [{"n": int(key) % 50} for key in keys]
            records.upsert(keys, rng.normal(size=(len(keys), DIM)), fields, texts)
        elif step % 7 == 2:
            records.delete(keys)
            documents = {key: text for key, text in documents.items() if key not in keys}
        elif step % 7 == 3:
            records.update(keys, rng.normal(size=(len(keys), DIM)), [{"seen": step}] * len(keys))
        elif step % 7 == 4:
            records.checkpoint()
        elif step % 7 == 5:
            records.erase()
        else:
            records.close()
            records = vecmend.Collection(folder)
        if step % 7 < 2:
            documents.update(zip(keys, texts, strict=True))
        for opened in (records, reader):
            check_words(opened, documents, some_words(rng, 6) + " w1")
            bound = int(rng.choice([1, 25]))
            admitted = {key for key in documents if int(key) % 50 < bound}
            check_words(opened, documents, "w2 w9 w40", 30, admitted, where={"n": {"$lt": bound}})
    records.close()


def test_any_script_and_codes_are_found_and_a_query_is_never_syntax(records, rng):
    wanted = {
        "東京": "明日は東京タワーに行きます",
        "京都": "京都の寺は古い",
        "数据库": "向量数据库很快",
        "猫": "我的猫在睡觉",
        "서울": "서울에서 만나요",
        "แมว": "ฉันรักแมวมาก",
        "ЯЗЫК": "Это язык, и жизнь",
        "مكتبة": "هذه مَكْتَبَة كبيرة",
        "भाषा": "हिन्दी भाषा सुंदर है",
        "cafe": "Le Café",
        "run": "She was running.",
        "ERR-4012": "It failed with (ERR-4012).",
        "err4013": "It failed with ERR-4013.",
        "10.0.1.2": "host 10.0.1.2",
        "10.0.2.1": "host 10.0.2.1",
        'NOT "zebra* -(title:': "zebra",
    }
    texts = [*wanted.values(), "ERR ERR-77 4012 4012"]
    fill(records, rng, len(texts), texts)
    found = records.search(text=list(wanted), k=1)
    assert found.documents == [[text] for text in wanted.values()]
    assert found.distances[0] == [math.inf]
    assert records.search(text=["", "the", "*", "\0", "unheard"]).keys == [[]] * 5
    assert records.search(text=[]).keys == []


def test_the_language_is_kept_and_can_change(folder, rng):
    def found(opened):
        return opened.language, opened.search(text=["Haus", "house", "the"]).keys

    with vecmend.Collection(folder, DIM) as records:
        fill(records, rng, 2, ["die Häuser", "the houses"])
        reader = vecmend.Collection(folder, read_only=True)
        assert found(records) == found(reader) == ("english", [[], ["1"], []])
    vecmend.Collection(folder, language="german").close()
    with vecmend.Collection(folder) as records:
        records.backup(folder.with_name("copy"))
        copy = vecmend.Collection(folder.with_name("copy"), read_only=True)
        assert found(records) == found(reader) == found(copy) == ("german", [["0"], ["1"], ["1"]])
        plain = vecmend.Collection(folder, read_only=True, language="none")
        assert found(plain) == ("none", [[], [], ["1"]])
        with pytest.raises(ValueError, match=r'language must be .*german.*or none, not "klingon"'):
            vecmend.Collection(folder, language="klingon")
        assert records.language == "german"


@pytest.mark.parametrize("read_only", [True, False])
def test_a_collection_of_format_version_1_is_searched_by_words(folder, read_only):
    shutil.copytree(ROOT / "tests/data/collection-1", folder)
    with vecmend.Collection(folder, read_only=read_only) as records:
        assert records.search(text=["texts 4", "25", "0", "3"], k=1).keys == [
            ["key 4"],
            ["key 25"],
            [],
            [],
        ]


def test_saved_postings_are_only_ever_a_head_start(folder, rng):
    saved = folder / "words.vmp"
    with vecmend.Collection(folder, DIM) as records:
        documents, _ = fill(records, rng, 1200)
        records.checkpoint()
        (folder / "records.sqlite3").chmod(0o600)
        vecmend.Collection(folder, read_only=True).search(text="w1")
        assert not saved.exists()
    with vecmend.Collection(folder) as records:
        before = records.stats()["memory_bytes"]
        records.search(text="w1")
        assert records.stats()["memory_bytes"] > before
        assert stat.S_IMODE(saved.stat().st_mode) == 0o600
        stale = saved.read_bytes()
        documents |= fill(records, rng, 600)[0]
        records.update("700", documents="w1 w1 w1")
        documents["700"] = "w1 w1 w1"
    for contents in (stale, stale[:-9], stale[:99] + b"?" + stale[100:], b""):
        saved.write_bytes(contents)
        check_words(vecmend.Collection(folder, read_only=True), documents, "w1 w5", 2000)


def test_erase_leaves_no_word_of_a_removed_record(records, folder, rng):
    def holds(word):
        return any(word in path.read_bytes() for path in folder.iterdir())

    fill(records, rng, 1200)
    records.update(["1", "2"], documents=["Xyzzy7", "Plugh7"])
    assert records.search(text="xyzzy7").keys == [["1"]]
    assert holds(b"xyzzy7")  # only the postings have it in lower case
    records.delete("1")
    records.update("2", documents="other")
    records.erase()
    for _ in range(2):
        assert not any(map(holds, (b"yzzy7", b"lugh7")))
        assert records.search(text=["xyzzy7 plugh7", "other"]).keys == [[], ["2"]]
    assert (folder / "words.vmp").exists()


WRITER = """
import itertools, sys, vecmend
records = vecmend.Collection(sys.argv[1])
for step in itertools.count(int(sys.argv[2])):
    keys = [str((step * 300 + row) % 1500) for row in range(400)]
    records.update(keys, documents=[f"w{key} s{step}" for key in keys])
    print(step, flush=True)
    records.search(text="w1")
"""


def test_words_follow_a_writer_in_another_process_and_outlive_it(folder, rng):
    with vecmend.Collection(folder, DIM) as records:
        fill(records, rng, 1500, ["none yet"] * 1500)
    for start in (0, 10**6):
        command = [sys.executable, "-c", WRITER, folder, str(start)]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as writer:
            try:
                writer.stdout.readline()
                reader = vecmend.Collection(folder, read_only=True)
                for _ in range(rng.integers(4, 8)):
                    step = int(writer.stdout.readline())
                    found = reader.search(text=f"w{step * 300 % 1500}").documents[0]
                    assert len(found) == 1
                    assert int(found[0].split(" s")[1]) >= step
            finally:
                writer.kill()
        for read_only in (True, False):
            with vecmend.Collection(folder, read_only=read_only) as records:
                got = records.get()
                documents = dict(zip(got.keys, got.documents, strict=True))
                check_words(records, documents, f"s{step} s{step + 1} w7", 1500)


def test_threads_see_each_write_whole(records, rng):
    fill(records, rng, 100, ["ping"] * 100)
    keys = list(map(str, range(100)))

    def read(_):
        found = records.search(text=["ping", "pong"], k=200, threads=1)
        assert sorted(map(len, found.keys)) == [0, 100]

    with ThreadPoolExecutor(3) as pool:
        reads = pool.map(read, range(300))
        for step in range(20):
            records.update(keys, documents=["ping" if step % 2 else "pong"] * 100)
        list(reads)


def plain_fusion(vectors, documents, query, text, weight, admitted):
    def soft(x):
        return x + np.sqrt(x * x + 0.5)

    distances = ((vectors[admitted] - query) ** 2).sum(1).astype(float)
    nearest, hundredth = np.sort(distances)[:100][[0, -1]]
    scores = plain_bm25(documents, text)
    words = np.array([scores[str(row)] for row in admitted])
    nearness = soft(1 - (distances - nearest) / (hundredth - nearest)) / soft(1)
    fused = (1 - weight) * nearness + weight * words / (words.max() or 1)
    return {str(admitted[place]): fused[place] for place in np.argsort(-fused)}


def test_fusion_is_the_weighted_sum_over_all_records(records, rng):
    documents, vectors = fill(records, rng, 1500)
    for weight, bound, text in [
        (0.5, 50, "w1 w30"),
        (0.1, 20, "w2"),
        (0.9, 2, "w1"),
        (0.5, 50, ""),
    ]:
        query = rng.normal(size=DIM).astype(np.float32)
        admitted = [row for row in range(1500) if row % 50 < bound]
        wanted = plain_fusion(vectors, documents, query, text, weight, admitted)
        options = {"text": text, "text_weight": weight, "where": {"n": {"$lt": bound}}, "recall": 1}
        pages = [records.search(query, 15, offset=offset, **options) for offset in (0, 15)]
        keys = pages[0].keys[0] + pages[1].keys[0]
        assert keys == list(wanted)[:30]
        assert pages[1].scores[0] == pytest.approx([wanted[key] for key in keys[15:]], abs=1e-4)
        distances = ((vectors[list(map(int, keys[:15]))] - query) ** 2).sum(1)
        assert pages[0].distances[0] == pytest.approx(distances, rel=1e-4)

    words, nearest = records.search(text="w3"), records.search(query, recall=1)
    assert records.search(query, text="w3", text_weight=1).scores == words.scores
    assert records.search(query, text="w3", text_weight=0, recall=1).keys == nearest.keys
    assert nearest.scores is None
    assert pickle.loads(pickle.dumps(words)).scores == words.scores
    assert records.search(text="w3", k=9, exclude=words.keys[0][0]).keys[0] == words.keys[0][1:]
    liked = records.search(like="7", text=documents["7"], recall=1)
    assert liked.keys == records.search(vectors[7], text=documents["7"], exclude="7", recall=1).keys


def test_fusion_finds_a_rare_name_wherever_its_vector_lies(records, rng):
    fill(records, rng, 3000)
    keys = [str(row) for row in range(50)]
    records.update(keys, documents=[f"{some_words(rng)} name{key}" for key in keys])
    found = records.search(rng.normal(size=(50, DIM)), text=[f"w1 name{key}" for key in keys])
    assert all(key in own for key, own in zip(keys, found.keys, strict=True))


@pytest.mark.parametrize("by", ["vectors", "words", "both"])
def test_groups_are_those_of_the_whole_ranking(records, rng, by):
    _, vectors = fill(records, rng, 2000)
    nearest = np.argsort((vectors**2).sum(1))
    sources = dict.fromkeys(map(str, nearest[:1200]), "crowd")
    choices = [None, True, 1, 1.0, "1", *range(2, 20)]
    sources |= {str(row): choices[rng.integers(len(choices))] for row in nearest[1200:]}
    records.checkpoint()
    records.update(list(sources), metadata=[{"source": value} for value in sources.values()])
    asked = {
        "queries": None if by == "words" else np.zeros(DIM),
        "text": None if by == "vectors" else "w1 w2 w20",
        "where": {"n": {"$gt": 3}},
        "recall": 1,
    }
    groups = {}
    for key in records.search(k=2000, **asked).keys[0]:
        groups.setdefault((sources[key], sources[key] is True), []).append(key)
    for k, per_group, offset in [(5, 1, 0), (10, 3, 0), (4, 20, 3), (100, 2, 0)]:
        found = records.search(k=k, group_by="source", per_group=per_group, offset=offset, **asked)
        wanted = list(groups.values())[offset : offset + k]
        assert found.keys[0] == [key for group in wanted for key in group[:per_group]]


def test_diversity_is_maximal_marginal_relevance(records, rng):
    _, vectors = fill(records, rng, 100, ["w1"] * 100)
    query = rng.normal(size=DIM)
    distances = ((vectors - query) ** 2).sum(1)
    apart = ((vectors[:, None] - vectors) ** 2).sum(2)
    for diversity in (0, 0.3, 0.7, 1):
        picks = [distances.argmin()]
        while len(picks) < 8:
            margins = diversity * apart[picks].min(0) - (1 - diversity) * distances
            margins[picks] = -np.inf
            picks.append(margins.argmax())
        assert records.search(query, 8, diversity=diversity).keys == [list(map(str, picks))]

    records.update(["1", "2", "3"], vectors[[0, 0, 0]], documents=["rare"] * 3)
    assert set(records.search(text="rare w1", k=3).keys[0]) == {"1", "2", "3"}
    assert len({"1", "2", "3"} & set(records.search(text="rare w1", diversity=0.9).keys[0])) == 1
    assert records.search(text="unheard", diversity=0.5).keys == [[]]


def test_explain_shows_every_stage(records, rng):
    fill(records, rng, 600)
    report = records.explain(
        np.ones(DIM), where={"n": {"$gt": 3}}, text="w1 w7", group_by="n", diversity=0.5
    )
    names = [stage["name"] for stage in report["stages"]]
    assert names[0] == "filter: postings"
    assert {"scan", "words", "fusion"} <= set(names)
    assert names[-2:] == ["grouping", "diversity"]
    assert [stage["name"] for stage in records.explain(text="w1")["stages"]] == ["words"]


def test_an_empty_collection_answers_with_nothing(records):
    for options in ({}, {"group_by": "n"}, {"diversity": 0.5}):
        assert records.search(np.ones(DIM), text="w1", **options).scores == [[]]


def test_bad_arguments_are_refused_by_name(records, rng):
    fill(records, rng, 20)
    records.update("3", metadata={"tags": ["a"]})
    query = np.ones(DIM)
    for arguments, message in [
        ({}, "give either queries or like, or text"),
        ({"queries": [query, query], "text": "w1"}, "there are 2 queries, but text for 1"),
        ({"queries": query, "text": []}, "there are 1 queries, but text for 0"),
        ({"text": [None]}, "text: row 0 is NoneType"),
        ({"text": b"w1"}, "text must be a list"),
        ({"text": "\ud800"}, "lone surrogate"),
        ({"text": "w" * (2**20 + 1)}, "over 1 MiB"),
        ({"text": "w1", "text_weight": 1.1}, "text_weight must be from 0 to 1"),
        ({"queries": query, "diversity": math.nan}, "diversity must be from 0 to 1"),
        ({"queries": query, "diversity": 1, "k": 1000, "offset": 1}, "at most 1000"),
        ({"queries": query, "per_group": 2}, "per_group needs group_by"),
        ({"queries": query, "group_by": 3}, "group_by is int"),
        ({"queries": query, "group_by": "tags"}, 'of the record "3" is a list'),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            records.search(**arguments)
    longest = " ".join(f"w{number}" for number in range(200_000))[: 2**20]
    assert records.search(query, 1000, text=longest, diversity=1).keys[0]
    assert len(records.search(query, 2**40, text="w1", group_by="n", per_group=2**40).keys[0]) == 20


def fill_judged(records):
    texts = ["red fox", "red hen house", "blue fox den here", "grey owl"]
    records.upsert(list("abcd"), np.eye(4, DIM) * [[1], [2], [3], [4]], documents=texts)
    return [{"c": 2, "a": 0, "gone": 1}, {"d": 1}], np.zeros((2, DIM)), ["fox", "owls"]


IDEAL = 2 + 1 / math.log2(3)
BY_WORDS = {"ndcg": (2 / math.log2(3) / IDEAL + 1) / 2, "mrr": 0.75, "recall": 0.75}
BY_VECTORS = {"ndcg": 1 / IDEAL / 2, "mrr": 1 / 6, "recall": 0.25}


def test_evaluate_scores_what_search_finds(records):
    judgements, queries, text = fill_judged(records)
    assert records.evaluate(judgements, text=text, k=3) == pytest.approx(BY_WORDS)
    assert records.evaluate(judgements, queries, k=3) == pytest.approx(BY_VECTORS)
    assert records.evaluate(judgements, queries, text, 3, text_weight=0) == pytest.approx(
        BY_VECTORS
    )
    with pytest.raises(ValueError, match="there are 2 queries, but judgements for 1"):
        records.evaluate(judgements[:1], queries)
    with pytest.raises(TypeError, match="row 1 must be a dict from keys to numbers"):
        records.evaluate([{}, {"a": "1"}], queries)


def test_the_command_evaluates_from_trec_and_beir_files(records, cli, tmp_path):
    _, queries, _ = fill_judged(records)
    np.save("queries.npy", np.vstack([queries, queries[:1]]))
    files = {
        "trec.qrels": "1 0 c 2\n1 0 a 0\n1 0 gone 1\n2 0 d 1\n",
        "beir.tsv": "query-id\tcorpus-id\tscore\r\n1\tc\t2\r\n1\tgone\t1\r\n2\td\t1\r\n",
        "topics.tsv": "1\tfox\n2\towls\n3\tnot judged\n",
        "topics.jsonl": "".join(
            json.dumps({"_id": name, "text": text}) + "\n"
            for name, text in [("1", "fox"), ("2", "owls"), ("3", "")]
        ),
        "topics.txt": "<top>\n<num> Number: 1\n<title> fox\n<desc> red\n</top>\n"
        "<top><num>2</num><title>owls</title></top><top><num>3<title>x</top>",
        "keyed.jsonl": "".join(
            json.dumps({"id": name, "vector": [0, 0, 0, 9 * (name == 3), 0, 0, 0, 0]}) + "\n"
            for name in (3, 2, 1)
        ),
        "other.qrels": "1 0 z 1\n",
        "bad.qrels": "1 0 c 2\n1 0 d\n",
    }
    for name, contents in files.items():
        (tmp_path / name).write_text(contents, newline="")

    def run(judgements, topics, *more, **options):
        return cli(
            "eval", "notes", *more, "--judgements", judgements, "--topics", topics, **options
        )

    for given in [
        ("trec.qrels", "topics.txt", "queries.npy"),
        ("beir.tsv", "topics.jsonl", "keyed.jsonl"),
        ("trec.qrels", "topics.tsv"),
    ]:
        report = json.loads(run(*given, "-k", 3, "--json", "--text-weights", "0.3,0.7"))
        rows = {(row.pop("ranking"), row.pop("text_weight")): row for row in report["results"]}
        assert rows.pop(("words", 1)) == pytest.approx(BY_WORDS)
        if len(given) == 3:
            assert rows.pop(("vectors", 0)) == pytest.approx(BY_VECTORS)
        assert list(rows) == [("both", 0.3), ("both", 0.7)] * (len(given) - 2)
    assert "has none of its keys" in run("other.qrels", "topics.tsv", status=1)
    assert "line 2 must be" in run("bad.qrels", "topics.tsv", status=1)
    np.save("two.npy", queries)
    assert "2 vectors, but there are 3" in run("trec.qrels", "topics.tsv", "two.npy", status=1)
    assert "needs --judgements" in cli("eval", "notes", "queries.npy", status=2)


def test_the_command_searches_by_words(cli, tmp_path):
    rows = [
        ("a", "Häuser", 1, [1, 0]),
        ("b", "ein Haus am See", 1, [0, 1]),
        ("c", "See", 2, [1, 1]),
    ]
    lines = (json.dumps(dict(zip(("id", "text", "n", "vector"), row, strict=True))) for row in rows)
    (tmp_path / "table.jsonl").write_text("\n".join(lines))
    cli("upsert", "notes", "table.jsonl", "--document-column", "text", "--language", "german")
    np.save("query.npy", [[0.0, 1.0]])
    records = vecmend.Collection("notes", read_only=True)

    table = cli("search", "notes", "--text", "haus", "--text", "1,2", "--text", "am See", "-k", 1)
    header, *cells = (line.split(",") for line in table.splitlines())
    assert header == ["query", "rank", "id", "distance", "score"]
    assert [row[:4] for row in cells] == [["0", "1", "a", ""], ["2", "1", "c", ""]]
    options = "--text", "haus", "--text-weight", 0.2, "--group-by", "n", "--diversity", 0.1
    found = json.loads(cli("search", "notes", *options, "query.npy", "--json"))
    wanted = records.search([0, 1], text="haus", text_weight=0.2, group_by="n", diversity=0.1)
    assert found["ids"] == wanted.keys[0] == ["b", "c"]
    assert found["scores"] == pytest.approx(wanted.scores[0])
    assert "words" in cli("explain", "notes", "--text", "haus")
    assert "QUERIES is required" in cli("search", "notes", status=2)
    assert "not the folder of a collection" in cli("search", "query.npy", "--text", "a", status=2)
