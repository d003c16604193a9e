#include "http.h"

#include <array>
#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/signal_set.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/thread_pool.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/core/tcp_stream.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/read.hpp>
#include <boost/beast/http/string_body.hpp>
#include <boost/beast/http/write.hpp>
#include <chrono>
#include <ctime>
#include <memory>
#include <optional>
#include <unordered_set>
#include <utility>

#include "api.h"
#include "guard.h"
#include "platform/cpu.h"
#include "platform/system.h"
#include "target.h"

namespace vecmend::server {
namespace {

namespace asio = boost::asio;
namespace beast = boost::beast;
namespace http = beast::http;
using Clock = std::chrono::steady_clock;
using ErrorCode = beast::error_code;
using Tcp = asio::ip::tcp;
using std::chrono::seconds;

// docs/server.md states these.
constexpr std::size_t kMostConnections = 1024;
constexpr std::size_t kMostQueued = 256;
constexpr std::size_t kMostBytesHeld = std::size_t{256} << 20;
/// What the others may hold beside one body that takes all of that.
constexpr std::size_t kMostBytesBeside = std::size_t{64} << 20;
constexpr std::uint32_t kLargestHeader = 16384;
/// Longer than Chroma's client keeps a connection, so that it never meets one that is closing.
constexpr seconds kIdleTime{75};
constexpr seconds kSilenceTime{10};
constexpr std::size_t kLeastBytesPerSecond = std::size_t{256} << 10;

/// A client that is still sending must be heard out for a moment, or it would not see our refusal.
constexpr seconds kLingerTime{2};
/// Writes mostly wait for the disk, and those to one collection take turns.
constexpr std::size_t kWriteThreads = 4;
constexpr std::size_t kReadChunk = std::size_t{64} << 10;
/// Such a request or response holds so little that it is served even when memory is short.
constexpr std::size_t kSmallMessage = std::size_t{64} << 10;

/// When the next part is due, in a transfer that has moved so many bytes since its start.
Clock::time_point deadline_for(Clock::time_point start, std::size_t moved) {
  return std::min(start + seconds(moved / kLeastBytesPerSecond), Clock::now()) + kSilenceTime;
}

/// As RFC 9110 wants it. The process has the C locale.
std::string date_now() {
  const std::time_t now = std::time(nullptr);
  const std::tm* parts = std::gmtime(&now);  // NOLINT(concurrency-mt-unsafe): one thread responds
  std::array<char, 32> date{};
  return {date.data(), std::strftime(date.data(), date.size(), "%a, %d %b %Y %H:%M:%S GMT", parts)};
}

Response too_busy(int status, const char* why) {
  return Refusal(status, "RateLimitError", "the server has ", why, "; try again soon").response();
}

class Connection;

/// One thread owns every socket and every field here. The pools only run the API.
struct Listener {
  explicit Listener(const ServeOptions& given) : options(given) {}

  void listen();
  void accept();
  void sample();
  void drain();
  void share_files();

  const ServeOptions& options;
  const std::size_t most_files = os().raise_open_file_limit();
  const std::size_t most_connections = std::min(kMostConnections, most_files / 2);
  const std::size_t read_threads = usable_cpus() + 1;
  std::optional<Api> api;
  std::unordered_set<Connection*> connections;
  std::size_t bytes_held = 0;
  std::array<std::size_t, 3> queued{};  // for each Lane
  bool is_draining = false;
  asio::io_context context{1};
  Tcp::acceptor acceptor{context};
  asio::steady_timer accept_pause{context};
  asio::steady_timer sample_pause{context};
  asio::thread_pool readers{read_threads};
  asio::thread_pool writers{kWriteThreads};
};

class Connection : public std::enable_shared_from_this<Connection> {
 public:
  Connection(Listener& listener, Tcp::socket socket)
      : listener_(listener), stream_(std::move(socket)) {
    listener.connections.insert(this);
    listener.share_files();
  }
  ~Connection() {
    hold(0);
    listener_.connections.erase(this);
    listener_.share_files();
  }
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;

  void start() {
    if (listener_.connections.size() > listener_.most_connections)
      return respond(too_busy(503, "too many connections"), false);
    await_request(kSilenceTime);
  }

  /// A request may have been read whose handler is yet to run. Closing the socket would let it be
  /// carried out, but not answered.
  void end_if_idle() {
    if (is_idle_) stream_.cancel();
  }

 private:
  /// The handler of an operation, which keeps the connection alive.
  using Step = void (Connection::*)(ErrorCode, std::size_t);
  struct Then {
    std::shared_ptr<Connection> self;
    Step step;
    void operator()(ErrorCode error, std::size_t bytes) const { ((*self).*step)(error, bytes); }
  };
  Then then(Step step) { return {shared_from_this(), step}; }

  void hold(std::size_t bytes) { listener_.bytes_held += bytes - std::exchange(held_, bytes); }
  [[nodiscard]] bool holds_too_much() const {
    return held_ > kSmallMessage &&
           listener_.bytes_held > std::max(kMostBytesHeld, held_ + kMostBytesBeside);
  }

  void await_request(seconds patience) {
    if (buffer_.size() > 0) return read_header({}, 0);
    is_idle_ = true;
    stream_.expires_after(patience);
    stream_.async_read_some(buffer_.prepare(kLargestHeader), then(&Connection::read_header));
  }

  void read_header(ErrorCode error, std::size_t bytes) {
    is_idle_ = false;
    if (error) return;
    buffer_.commit(bytes);
    request_.method.clear();
    parser_.emplace();
    parser_->header_limit(kLargestHeader);
    parser_->body_limit(kLargestBody);
    stream_.expires_after(kSilenceTime);
    http::async_read_header(stream_, buffer_, *parser_, then(&Connection::on_header));
  }

  void on_header(ErrorCode error, std::size_t /*bytes*/) {
    if (error) return refuse(error);
    const auto& head = parser_->get();
    const auto field = [&](const char* name) { return std::string(head[name]); };
    request_ = {std::string(head.method_string()),
                normal_target({head.target().data(), head.target().size()}),
                {},
                field("Host"),
                field("Origin"),
                field("Sec-Fetch-Site"),
                field("Content-Type"),
                field("Authorization"),
                field("X-Chroma-Token")};
    try {
      check_access(request_, listener_.options);
    } catch (const Refusal& refusal) {
      return respond(refusal.response(), false);
    }
    transfer_start_ = Clock::now();
    if (parser_->is_done() || !beast::iequals(head[http::field::expect], "100-continue"))
      return read_body({}, 0);
    constexpr std::string_view kContinue = "HTTP/1.1 100 Continue\r\n\r\n";
    asio::async_write(stream_, asio::buffer(kContinue.data(), kContinue.size()),
                      then(&Connection::read_body));
  }

  // Memory is counted as it arrives, so a client that merely announces a large body holds none.
  void read_body(ErrorCode error, std::size_t /*bytes*/) {
    if (error) return refuse(error);
    hold(parser_->get().body().size());
    if (holds_too_much()) return respond(too_busy(503, "too many bytes in hand"), false);
    if (parser_->is_done()) return dispatch();
    if (held_ > kLargestHeader) buffer_.reserve(kReadChunk);
    stream_.expires_at(deadline_for(transfer_start_, held_));
    http::async_read_some(stream_, buffer_, *parser_, then(&Connection::read_body));
  }

  void refuse(ErrorCode error) {
    if (error == http::error::body_limit)
      return respond(Refusal(413, "ChromaError", "a body may be at most 512 MiB").response(),
                     false);
    if (error == http::error::header_limit)
      return respond(Refusal(431, "ChromaError", "the headers may be at most 16 KiB").response(),
                     false);
    if (error.category() == ErrorCode(http::error::bad_method).category())
      respond(
          Refusal(400, "InvalidArgumentError", "the request is not well-formed HTTP").response(),
          false);
  }

  void dispatch() {
    const bool keeps_alive = parser_->keep_alive();
    request_.body = std::move(parser_->get().body());
    const Lane lane = Api::lane_of(request_);
    if (lane == Lane::kInstant) return respond(listener_.api->handle(request_), keeps_alive);
    std::size_t& queued = listener_.queued[static_cast<std::size_t>(lane)];
    if (queued == kMostQueued)
      return respond(too_busy(429, "too many requests waiting"), keeps_alive);
    ++queued;
    auto work = [self = shared_from_this(), running = asio::make_work_guard(listener_.context),
                 lane, keeps_alive, &queued, start = Clock::now()]() mutable {
      Listener& listener = self->listener_;
      Response response = listener.api->handle(self->request_);
      Monitor& monitor = listener.api->monitor;
      (lane == Lane::kRead ? monitor.read_times : monitor.write_times)
          .add(std::chrono::duration<double>(Clock::now() - start).count());
      const std::function<void()> afterwards = std::move(response.afterwards);
      asio::post(listener.context, [owner = std::move(self), made = std::move(response), lane,
                                    keeps_alive, &queued]() mutable {
        --queued;
        owner->hold(made.body.size());
        owner->respond(lane == Lane::kRead && owner->holds_too_much()
                           ? too_busy(503, "too many bytes in hand")
                           : std::move(made),
                       keeps_alive);
      });
      if (afterwards) afterwards();
    };
    asio::post(lane == Lane::kRead ? listener_.readers : listener_.writers, std::move(work));
  }

  void respond(Response response, bool keeps_alive) {
    // Swapping frees what assigning would keep.
    std::string().swap(request_.body);
    parser_.reset();
    hold(response.body.size());
    listener_.api->monitor.count_response(response.status);
    response_.emplace(static_cast<http::status>(response.status), 11, std::move(response.body));
    response_->set(http::field::content_type,
                   {response.content_type.data(), response.content_type.size()});
    response_->set(http::field::date, date_now());
    if (!response.allow.empty()) response_->set(http::field::allow, response.allow);
    response_->set("X-Content-Type-Options", "nosniff");
    if (response.content_type.starts_with("text/html"))
      response_->set("Content-Security-Policy",
                     "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'");
    if (response.status == 401)
      response_->set(http::field::www_authenticate,
                     path_of(request_.target) == "/" ? R"(Basic realm="vecmend")" : "Bearer");
    if (response.status == 429 || response.status == 503)
      response_->set(http::field::retry_after, "1");
    response_->keep_alive(keeps_alive && !listener_.is_draining);
    response_->prepare_payload();
    if (request_.method == "HEAD") response_->body().clear();
    serializer_.emplace(*response_);
    transfer_start_ = Clock::now();
    written_ = 0;
    write_more({}, 0);
  }

  void write_more(ErrorCode error, std::size_t bytes) {
    if (error || serializer_->is_done()) return on_written(error);
    written_ += bytes;
    stream_.expires_at(deadline_for(transfer_start_, written_));
    http::async_write_some(stream_, *serializer_, then(&Connection::write_more));
  }

  void on_written(ErrorCode error) {
    const bool goes_on = response_->keep_alive();
    serializer_.reset();
    response_.reset();
    hold(0);
    if (error || (goes_on && listener_.is_draining)) return;
    if (goes_on) return await_request(kIdleTime);
    stream_.socket().shutdown(Tcp::socket::shutdown_send, error);
    stream_.expires_after(kLingerTime);
    linger(error, 0);
  }

  void linger(ErrorCode error, std::size_t /*bytes*/) {
    buffer_.clear();
    if (!error) stream_.async_read_some(buffer_.prepare(kReadChunk), then(&Connection::linger));
  }

  Listener& listener_;
  beast::tcp_stream stream_;
  beast::flat_buffer buffer_{2 * kReadChunk};
  std::optional<http::request_parser<http::string_body>> parser_;
  Request request_;
  std::optional<http::response<http::string_body>> response_;
  std::optional<http::response_serializer<http::string_body>> serializer_;
  Clock::time_point transfer_start_;
  std::size_t written_ = 0;
  std::size_t held_ = 0;
  bool is_idle_ = false;
};

void Listener::listen() {
  ErrorCode error;
  const auto check = [&] {
    if (error)
      throw IoError(
          text("cannot listen on ", options.host, " port ", options.port, ": ", error.message()),
          error.value());
  };
  Tcp::endpoint endpoint(
      asio::ip::make_address(options.host == "localhost" ? "127.0.0.1" : options.host, error),
      options.port);
  if (error)
    throw InvalidArgument(text(
        "--host must be localhost or an address such as 127.0.0.1 or 0.0.0.0, not ", options.host));
  if (!endpoint.address().is_loopback() && options.token.empty() && !options.waives_token) {
    throw InvalidArgument(
        text("other machines can reach ", options.host,
             ", so the server needs a token: set VECMEND_TOKEN or give "
             "--token-file. To let anybody read and delete everything, give --no-token"));
  }
  api.emplace(options);
  share_files();
  acceptor.open(endpoint.protocol(), error);
  check();
  acceptor.set_option(Tcp::acceptor::reuse_address(true));
  acceptor.bind(endpoint, error);
  check();
  acceptor.listen(Tcp::acceptor::max_listen_connections, error);
  check();
}

/// The collections get the descriptors that are left by the connections, the catalog, and the work
/// of each thread.
void Listener::share_files() {
  constexpr std::size_t kOwnFiles = 32;
  const std::size_t spare = std::min(
      most_files / 4, kOwnFiles + (read_threads + kWriteThreads) * Collection::kMostOpenFiles);
  api->registry.open_collections().allow_files(most_files -
                                               std::min(most_files, spare + connections.size()));
}

void Listener::accept() {
  acceptor.async_accept([this](ErrorCode error, Tcp::socket socket) {
    if (is_draining) return;
    if (error) {  // such as for want of descriptors
      accept_pause.expires_after(std::chrono::milliseconds(50));
      return accept_pause.async_wait([this](ErrorCode) {
        if (!is_draining) accept();
      });
    }
    accept();
    socket.set_option(Tcp::no_delay(true), error);
    // Past this, even refusals would pile up.
    if (connections.size() < most_connections + most_connections / 4)
      std::make_shared<Connection>(*this, std::move(socket))->start();
  });
}

void Listener::sample() {
  sample_pause.expires_after(Monitor::kSampleInterval);
  sample_pause.async_wait([this](ErrorCode) {
    if (is_draining) return;
    asio::post(readers, [this] {
      try {
        api->monitor.take_samples();
        os().trim_heap();
        api->registry.open_collections().review();
      } catch (const std::exception& error) {
        log_line(text("cannot sample the collections: ", error.what()));
      }
    });
    sample();
  });
}

void Listener::drain() {
  log_line("finishing the requests in hand");
  is_draining = true;
  acceptor.close();
  accept_pause.cancel();
  sample_pause.cancel();
  for (Connection* connection : connections) connection->end_if_idle();
}

}  // namespace

void serve(const ServeOptions& options) {
  Listener listener(options);
  asio::signal_set signals(listener.context, SIGTERM, SIGINT);
  listener.listen();
  signals.async_wait([&](ErrorCode, int) { listener.drain(); });
  listener.accept();
  listener.sample();
  log_line(
      text("serving ", options.folder.string(), " at http://", listener.acceptor.local_endpoint()));
  for (bool is_done = false; !is_done;) {
    try {
      listener.context.run();
      is_done = true;
    } catch (const std::bad_alloc&) {
      log_line("dropped a connection for want of memory");
    }
  }
  listener.readers.join();
  listener.writers.join();
  listener.api.reset();
  log_line("stopped");
}

Response fetch(const std::string& host, const std::string& port, const Request& request) {
  constexpr seconds kLongestWait{300};
  asio::io_context context;
  ErrorCode error;
  const auto finish = [&] {
    context.restart();
    context.run();
    if (error)
      throw IoError(text("cannot reach ", host, " port ", port, ": ", error.message()),
                    error.value());
  };
  const auto note = [&error](ErrorCode outcome, const auto&) { error = outcome; };
  const Tcp::resolver::results_type addresses = Tcp::resolver(context).resolve(host, port, error);
  finish();
  beast::tcp_stream stream(context);
  stream.expires_after(kSilenceTime);
  stream.async_connect(addresses, note);
  finish();
  http::request<http::string_body> out(http::string_to_verb(request.method), request.target, 11,
                                       request.body);
  out.set(http::field::host, request.host);
  out.set(http::field::content_type, "application/json");
  if (!request.chroma_token.empty()) {
    out.set("X-Chroma-Token", request.chroma_token);
    out.set(http::field::authorization, "Bearer " + request.chroma_token);
  }
  out.prepare_payload();
  stream.expires_after(kLongestWait);
  http::async_write(stream, out, note);
  finish();
  beast::flat_buffer buffer;
  buffer.reserve(kReadChunk);
  http::response_parser<http::string_body> parser;
  parser.body_limit(std::uint64_t{1} << 30);
  http::async_read(stream, buffer, parser, note);
  finish();
  return {static_cast<int>(parser.get().result_int()), std::move(parser.get().body())};
}

}  // namespace vecmend::server
