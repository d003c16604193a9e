import base64
import contextlib
import email.utils
import http.client
import itertools
import json
import re
import socket
import subprocess
import threading
import time

import numpy as np
import pytest

import vecmend
from bench.servers import DATABASE, Server, packed


@pytest.fixture
def server(tmp_path):
    with Server("vecmend", tmp_path / "data") as running:
        yield running


def records(first, count):
    return {
        "ids": [str(n) for n in range(first, first + count)],
        "embeddings": [[n, 1] for n in range(first, first + count)],
    }


def raw(server, request):
    with socket.create_connection(("127.0.0.1", server.port), 30) as connection:
        connection.sendall(request)
        return connection.recv(4096)


def test_curl_can_follow_the_api(server):
    def curl(path, body):
        command = [
            "curl",
            "-sf",
            "--noproxy",
            "*",
            "-H",
            "Content-Type: application/json",
            "-H",
            "Expect: 100-continue",
        ]
        return subprocess.check_output(
            [*command, "-d", body, f"http://127.0.0.1:{server.port}{path}"], text=True
        )

    path = server.create("notes")
    [vector] = packed(np.array([[3, 4]]))
    curl(
        f"{path}/add",
        f'{{"ids": ["a\\n\\"", "b"], "embeddings": ["{vector}", [9, 9]], '
        '"metadatas": [{"f": 2.0, "i": 2}, null]}',
    )
    assert curl(f"{path}/query", '{"query_embeddings": [[0, 0]], "n_results": 1}') == (
        '{"ids":[["a\\u000a\\""]],"embeddings":null,"documents":[[null]],"uris":null,'
        '"metadatas":[[{"f":2.0,"i":2}]],"distances":[[25.0]],"include":["documents","metadatas","distances"]}'
    )


def test_an_acknowledged_write_survives_a_kill_and_sigterm_drains(tmp_path):
    acknowledged, numbers = set(), itertools.count(0, 5)

    def write(running):
        with contextlib.suppress(OSError, http.client.HTTPException):
            for first in numbers:
                if running.send("POST", f"{path}/add", records(first, 5))[0] == 201:
                    acknowledged.add(first)

    path, unanswered = None, 0
    for round in range(6):
        with Server("vecmend", tmp_path / "data") as running:
            path = path or running.create("notes")
            held = set(map(int, running.send("POST", f"{path}/get", {})[1]["ids"]))
            assert held == {first + n for first in held if first % 5 == 0 for n in range(5)}
            assert acknowledged <= held
            if round % 2 == 0:  # the last stop drained, so no write went unanswered
                assert len(held) - 5 * len(acknowledged) == unanswered
            unanswered = len(held) - 5 * len(acknowledged)
            writers = [threading.Thread(target=write, args=(running,)) for _ in range(3)]
            enough = len(acknowledged) + 20
            for writer in writers:
                writer.start()
            while len(acknowledged) < enough:
                time.sleep(0.002)
            idle = socket.create_connection(("127.0.0.1", running.port))
            (running.process.terminate if round % 2 else running.process.kill)()
            assert running.process.wait(8) == (0 if round % 2 else -9)
            idle.close()
            for writer in writers:
                writer.join()


def test_another_address_needs_a_token_and_a_folder_has_one_server(cli, server, tmp_path):
    assert "needs a token" in cli("serve", "other", "--host", "0.0.0.0", status=1)
    assert not (tmp_path / "other").exists()
    assert "another process" in cli("serve", "data", "--port", 0, status=1)


def test_a_token_is_needed_once_it_is_set_and_is_never_logged(tmp_path):
    with Server("vecmend", tmp_path / "data", VECMEND_TOKEN="s3cret") as running:
        basic = "Basic " + base64.b64encode(b"any:s3cret").decode()
        for headers in (
            {},
            {"X_Chroma_Token": "s3cre"},
            {"Authorization": "Bearer s3crets3cret"},
            {"Authorization": basic},
        ):
            assert running.send("GET", "~/collections", **headers)[0] == 401
            assert running.send("GET", "/metrics", **headers)[0] == 401
        for headers in ({"X_Chroma_Token": "s3cret"}, {"Authorization": "bearer s3cret"}):
            assert running.send("GET", "~/collections", **headers) == (200, [])
        assert (running.send("GET", "/")[0], running.send("GET", "/", Authorization=basic)[0]) == (
            401,
            200,
        )
        assert "s3cre" not in running.log.read_text()


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://page.test"},
        {"Origin": "null"},
        {"Host": "rebound.test:8000"},
        {"Sec_Fetch_Site": "cross-site"},
        {"Content_Type": "text/plain"},
    ],
)
def test_a_web_page_cannot_drive_it(server, headers):
    assert server.send("POST", "~/collections", {"name": "notes"}, **headers)[0] in (403, 415)
    assert server.send("GET", "~/collections_count") == (200, 0)


def test_a_name_cannot_lead_out_of_the_folder(server, tmp_path):
    for name in ("../up", "a/b/c", "a..b", "x" * 513):
        assert server.send("POST", "~/collections", {"name": name})[0] == 400
    server.send("POST", f"{server.create('notes')}/add", records(0, 1))
    assert [path.is_symlink() for path in tmp_path.rglob("*notes*")] == [True]
    assert server.send("DELETE", "~/collections/notes")[0] == 200
    assert not list(tmp_path.rglob("*notes*"))
    assert not list((tmp_path / "data/collections").iterdir())


def test_what_is_past_a_limit_or_not_offered_is_refused(server):
    path = server.create("notes")
    server.send("POST", f"{path}/add", records(0, 400))
    for route, body, status, message in [
        ("add", records(0, 5462), 400, "max batch size"),
        ("add", {"ids": ["a"], "embeddings": [[1e39, 0]]}, 400, "finite"),
        ("add", {"ids": ["a"], "embeddings": ["AAA"]}, 400, "base64"),
        ("add", {"ids": ["a"], "embeddings": [[1]]}, 400, "dimension of 2, got 1"),
        (
            "query",
            {"query_embeddings": [[0, 0]] * 3000, "n_results": 2**60},
            400,
            "1000000 results",
        ),
        ("get", b'{"where":' + b"[" * 9999 + b"]" * 9999 + b"}", 400, "JSON"),
        ("get", {"where_document": {"$regex": "a" * 1025}}, 400, "1024 bytes"),
        ("get", {"where_document": {"$regex": "(a{1000}){1000}"}}, 400, "Regex"),
        ("get", {"ids": 3}, 422, "ids"),
        ("add", records(0, 1) | {"documents": ["\U0001d465 or \ud835"]}, 400, "surrogate"),
        ("add", records(0, 1) | {"metadatas": [{"\udc00": 1}]}, 400, "surrogate"),
        ("add", records(0, 1) | {"metadatas": [{"NaN": float("nan")}]}, 400, "not finite"),
        ("get", {"where": {}}, 400, "exactly one"),
        ("get", {"where": {"a": 1, "b": 2}}, 400, "exactly one"),
        ("get", {"where": {"a": {"$lt": "x"}}}, 400, "needs a number"),
        ("get", {"where": {"a": {"$in": [1, "x"]}}}, 400, "one type"),
        ("get", {"where": {"$or": []}}, 400, "list of clauses"),
        ("get", {"where": {"$or": [{"a": 1}] * 50_000}}, 400, "1000 clauses"),
        ("get", {"where_document": {"$eq": "x"}}, 400, "$contains"),
        ("fork", {}, 501, "does not offer"),
    ]:
        answer = server.send("POST", f"{path}/{route}", body)
        assert (answer[0], message in answer[1]["message"]) == (status, True), answer
    assert server.send("GET", f"{path}/count") == (200, 400)
    assert server.send("POST", "/api/v2/reset")[0] == 403
    assert b" 413 " in raw(server, b"POST / HTTP/1.1\r\nContent-Length: 99999999999\r\n\r\n")
    assert b" 431 " in raw(server, b"GET / HTTP/1.1\r\nA: " + b"a" * 20000 + b"\r\n\r\n")
    assert b" 400 " in raw(server, b"\x16\x03\x01 hello\r\n\r\n")


def test_a_filters_text_stays_text(server):
    path, odd = server.create("notes"), ['a"},{"n":1', "\\", "é\n", "x"]
    fields = [{name: name} for name in odd]
    server.call("POST", f"{path}/add", records(0, 4) | {"metadatas": fields, "documents": odd})
    for n, name in enumerate(odd):
        either = {"$or": [{"$contains": name}, {"$regex": "^$"}]}
        both = {"where": {name: {"$in": [name]}}, "where_document": either}
        for filters in ({"where": {name: name}}, {"where_document": either}, both):
            assert server.call("POST", f"{path}/get", filters)["ids"] == [str(n)]


def test_it_follows_rfc_9110(server):
    connection = http.client.HTTPConnection("127.0.0.1", server.port)

    def ask(method, target):
        connection.request(method, target)
        response = connection.getresponse()
        date = email.utils.parsedate_to_datetime(response.headers["Date"])
        assert abs(date.timestamp() - time.time()) < 60
        return response.status, response.headers, response.read()

    path = server.create("docs+code")
    for target in ("/api/v2/version", f"{path}/count", f"{DATABASE}/collections/none"):
        head, get = ask("HEAD", target), ask("GET", target)
        assert (head[0], int(head[1]["Content-Length"])) == (get[0], len(get[2]))
    for method, target, allowed in (
        ("POST", "/api/v2/heartbeat", "GET, HEAD"),
        ("HEAD", f"{path}/add", "POST"),
        ("PATCH", path, "GET, HEAD, PUT, DELETE"),
    ):
        status, headers, _ = ask(method, target)
        assert (status, headers["Allow"]) == (405, allowed)
    for name, status in (("docs%2Bcode", 200), ("%64ocs+code", 200), ("a%2Fb", 404), ("a%2", 400)):
        assert ask("GET", f"{DATABASE}/c%6Fllections/{name}")[0] == status
    assert ask("GET", f"http://127.0.0.1:{server.port}/api/v2/version")[0] == 200
    connection.close()


def test_a_query_may_ask_for_no_results(server):
    path = server.create("notes")
    server.call("POST", f"{path}/add", records(0, 3))
    found = server.call("POST", f"{path}/query", {"query_embeddings": [[1, 1]] * 2, "n_results": 0})
    assert found["ids"] == found["distances"] == [[], []]


@pytest.mark.slow
def test_the_advertised_batch_is_taken_at_3072_dimensions(server):
    count = server.call("GET", "/api/v2/pre-flight-checks")["max_batch_size"]
    # Equal vectors are quick to index. These numbers are as long as Python writes any.
    row = json.dumps([-1.2345678901234567e-05] * 3072)
    ids = json.dumps(records(0, count)["ids"])
    body = f'{{"ids": {ids}, "embeddings": [{", ".join([row] * count)}]}}'.encode()
    path = server.create("wide")
    server.call("POST", f"{path}/add", body)
    assert server.call("GET", f"{path}/count") == count


def test_a_slow_query_is_logged_with_its_plan_and_nothing_of_its_own(server, tmp_path):
    query = {
        "query_embeddings": [[31337.25, 1]],
        "where": {"hidden_field": {"$ne": "hidden value"}},
        "where_document": {"$not_contains": "hidden words"},
        "n_results": 3,
    }
    with Server("vecmend", tmp_path / "slow", "--slow-query-ms", "0") as watchful:
        for running in (watchful, server):
            path = running.create("notes")
            running.call("POST", f"{path}/add", records(0, 50) | {"documents": ["hidden"] * 50})
            running.call("POST", f"{path}/query", query)
            running.stop()
    log = watchful.log.read_text().replace(str(tmp_path), "")
    [entry] = map(json.loads, re.findall("slow query: (.*)", log))
    assert (entry["collection"], entry["k"], entry["queries"]) == ("notes", 3, 1)
    assert entry["plan"]["compared"] == sum(s["compared"] for s in entry["plan"]["stages"]) >= 50
    assert not re.search(r"hidden|31337\.", log)
    assert "slow query" not in server.log.read_text()


@pytest.mark.slow
def test_overload_is_refused_and_slow_clients_are_dropped(server):
    def begin(request):
        connection = socket.create_connection(("127.0.0.1", server.port), 30)
        connection.sendall(request)
        return connection

    head = b"POST /api/v2/tenants HTTP/1.1\r\nContent-Length: 67000000\r\n\r\n"
    large = server.create("large")
    server.send("POST", f"{large}/add", records(0, 3) | {"documents": ["x" * 15_000_000] * 3})
    deaf = begin(f"POST {large}/get HTTP/1.1\r\nContent-Length: 2\r\n\r\n{{}}".encode())
    deaf.recv(1)
    slow = [begin(b""), begin(b"GET / HT"), *(begin(head + bytes(60 << 20)) for _ in range(5))]
    assert server.send("GET", "~/collections_count") == (200, 1)
    answers = [connection.recv(100) for connection in slow]
    assert sum(b" 503 " in answer for answer in answers) >= 1
    assert answers.count(b"") >= 4
    # The client that stopped reading was silent for longer than those, so it holds nothing up.
    server.process.terminate()
    assert server.process.wait(30) == 0


def test_a_small_write_cannot_pull_any_amount_of_documents_into_memory(server):
    path, keys = server.create("large"), [str(n) for n in range(17)]
    for n in range(17):
        server.send("POST", f"{path}/add", records(n, 1) | {"documents": ["x" * 2**24]})
    before = server.memory("VmHWM")
    update = {"ids": keys, "metadatas": [{"n": 1}] * 17}
    assert server.send("POST", f"{path}/update", update)[0] == 200
    assert server.memory("VmHWM") - before < 2**27
    where = {"where": {"n": 1}, "where_document": {"$contains": "x"}, "include": []}
    assert server.send("POST", f"{path}/get", where)[1]["ids"] == keys
    server.send("POST", f"{path}/update", {"ids": keys, "documents": ["short"] * 17})
    assert server.send("POST", f"{path}/get", {})[1]["documents"] == ["short"] * 17


def test_a_refused_first_write_fixes_no_dimension(server):
    path = server.create("notes")
    assert server.send("POST", f"{path}/add", {"ids": ["x" * 5000], "embeddings": [[1]]})[0] == 400
    assert server.send("POST", f"{path}/add", records(0, 1))[0] == 201


def test_the_status_page_refreshes_itself_but_no_other_page_may_load_it(server):
    for site, status in (
        ("none", 200),
        ("same-origin", 200),
        ("same-site", 403),
        ("cross-site", 403),
    ):
        assert server.send("GET", "/", Sec_Fetch_Site=site)[0] == status


def test_settings_are_kept_and_learning_shows_in_the_metrics(tmp_path, rng):
    vectors = rng.normal(size=(1500, 8)).tolist()
    with Server("vecmend", tmp_path / "data") as running:
        paths = [
            running.create("learns"),
            running.create("private", metadata={"vecmend:keep_queries": False}),
        ]
        for path in paths:
            running.send(
                "POST", f"{path}/add", {"ids": list(map(str, range(1500))), "embeddings": vectors}
            )
        assert running.send("PUT", paths[0], {"new_metadata": {"vecmend:recall": 2}})[0] == 400
        assert running.send("PUT", paths[0], {"new_metadata": {"vecmend:recall": 0.99}})[0] == 200
    with Server("vecmend", tmp_path / "data") as running:
        deadline, metrics = time.monotonic() + 60, ""
        while not re.search(r'measured_recall{.*"learns"} [01]', metrics):
            assert time.monotonic() < deadline
            for path in paths:
                running.send("POST", f"{path}/query", {"query_embeddings": vectors[:30]})
            metrics = running.send("GET", "/metrics")[1]
        assert re.search(r'audited_queries_total{.*"private"} 0\n', metrics)
        assert re.search(r'query_seconds_bucket{.*"private",le="\+Inf"} [1-9]', metrics)


@pytest.mark.slow
def test_the_status_page_shows_users_text_as_text_in_a_browser(server, tmp_path):
    markup = "<img src=x onerror=document.write(6*7+'run')>"
    path = server.create("notes", metadata={"about": markup})
    server.send("POST", f"{path}/add", records(0, 123))
    server.send("POST", f"{path}/query", {"query_embeddings": [[1, 1]]})
    browser = [
        "chromium",
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        "--no-proxy-server",
    ]
    browser += [
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        f"--user-data-dir={tmp_path / 'browser'}",
    ]
    page = subprocess.check_output(
        [*browser, "--dump-dom", f"http://127.0.0.1:{server.port}/"], text=True, timeout=100
    )
    assert "<td>123<svg" in page
    assert "&lt;img src=x" in page
    assert "<img" not in page


@pytest.mark.slow
def test_get_answers_with_a_million_records_and_refuses_one_more(tmp_path):
    count = 1_000_001
    (tmp_path / "data").mkdir()
    with vecmend.Collection(tmp_path / "data" / "many", 1, "l2") as many:
        many.upsert(list(map(str, range(count))), np.zeros((count, 1)))
    with Server("vecmend", tmp_path / "data") as running:
        found = running.send("GET", f"{DATABASE}/collections/many")[1]
        path = f"{DATABASE}/collections/{found['id']}/get"
        status, answer = running.send("POST", path, {"include": []})
        assert (status, "page with limit and offset" in answer["message"]) == (400, True)
        assert len(running.send("POST", path, {"include": [], "offset": 1})[1]["ids"]) == count - 1


def test_a_collection_may_be_quantized(server, rng):
    path = server.create("notes", metadata={"vecmend:storage": "quantized"})
    rows = np.float32(rng.normal(size=(1200, 128)))
    body = {"ids": list(map(str, range(len(rows)))), "embeddings": packed(rows)}
    assert server.send("POST", f"{path}/add", body)[0] == 201
    kept = server.send("POST", f"{path}/get", {"include": ["embeddings"]})[1]["embeddings"]
    assert 0 < np.linalg.norm(kept - rows) < 0.015 * np.linalg.norm(rows)
