#include "monitor.h"

#include <iomanip>
#include <sstream>
#include <utility>
#include <vector>

#include "message.h"

namespace vecmend::server {
namespace {

/// An hour's.
constexpr std::size_t kSamplesKept = 360;

/// Prometheus's text format.
class Exposition {
 public:
  Exposition() { out_ << std::setprecision(12); }

  void family(const char* name, const char* type, const char* help) {
    name_ = text("vecmend_", name);
    out_ << "# HELP " << name_ << ' ' << help << "\n# TYPE " << name_ << ' ' << type << '\n';
  }
  void value(const std::string& labels, auto number, const char* suffix = "") {
    out_ << name_ << suffix << '{' << labels << "} " << number << '\n';
  }
  void histogram(const std::string& labels, const Latencies& times) {
    const Latencies::Counts counts = times.counts();
    std::uint64_t total = 0;
    for (std::size_t i = 0; i < counts.size(); ++i) {
      total += counts[i];
      value(labels + "," +
                label("le", i < Latencies::kBounds.size() ? text(Latencies::kBounds[i]) : "+Inf"),
            total, "_bucket");
    }
    value(labels, times.seconds(), "_sum");
    value(labels, total, "_count");
  }
  [[nodiscard]] std::string finish() const { return out_.str(); }

  static std::string label(const char* name, const std::string& value) {
    std::string escaped;
    for (const char letter : value)
      escaped += letter == '\n'                    ? "\\n"
                 : letter == '"' || letter == '\\' ? std::string{'\\', letter}
                                                   : std::string{letter};
    return text(name, "=\"", escaped, '"');
  }

 private:
  std::ostringstream out_;
  std::string name_;
};

}  // namespace

Monitor::Sample Monitor::sample_of(const Served& served, Latencies::Counts since) {
  Sample sample;
  const Collection* collection = served.if_open();
  if (collection == nullptr) return sample;
  sample.records = static_cast<double>(collection->size());
  sample.recall = collection->stats().index.measured_recall;
  std::ranges::transform(served.query_times.counts(), since, since.begin(), std::minus());
  if (since == Latencies::Counts{}) return sample;
  sample.median_ms = 1e3 * Latencies::quantile(since, 0.5);
  sample.p99_ms = 1e3 * Latencies::quantile(since, 0.99);
  return sample;
}

void Monitor::take_samples() {
  const std::vector<Registry::Found> all = registry_.list();
  const std::lock_guard lock(mutex_);
  std::map<std::string, History> kept;
  for (const auto& [description, served] : all) {
    History& history = kept[description->id] = std::move(histories_[description->id]);
    history.samples.push_back(sample_of(*served, history.counts));
    history.counts = served->query_times.counts();
    if (history.samples.size() > kSamplesKept) history.samples.pop_front();
  }
  histories_ = std::move(kept);
}

std::string Monitor::metrics() const {
  Exposition out;
  out.family("responses_total", "counter", "Responses, by status.");
  for (std::size_t status = 0; status < responses_.size(); ++status) {
    if (responses_[status] > 0)
      out.value(Exposition::label("status", text(status)), responses_[status].load());
  }
  out.family("request_seconds", "histogram",
             "From the end of a request to the start of its response.");
  out.histogram(Exposition::label("kind", "read"), read_times);
  out.histogram(Exposition::label("kind", "write"), write_times);

  std::vector<std::pair<std::string, CollectionStats>> open;
  out.family("query_seconds", "histogram", "The work on each request to query a collection.");
  for (const auto& [description, served] : registry_.list()) {
    if (served->if_open() == nullptr) continue;
    open.emplace_back(text(Exposition::label("tenant", description->tenant), ',',
                           Exposition::label("database", description->database), ',',
                           Exposition::label("collection", description->name)),
                      served->if_open()->stats());
    out.histogram(open.back().first, served->query_times);
  }
  const auto each = [&](const char* name, const char* type, const char* help, auto read) {
    out.family(name, type, help);
    for (const auto& [labels, stats] : open) {
      if (const std::optional<double> number = read(stats)) out.value(labels, *number);
    }
  };
  each("records", "gauge", "Records.", [](const auto& stats) { return stats.index.size; });
  each("index_memory_bytes", "gauge", "The memory of the index.",
       [](const auto& stats) { return stats.index.memory_bytes; });
  each("measured_recall", "gauge", "The mean recall of the latest audited queries.",
       [](const auto& stats) { return stats.index.measured_recall; });
  each("audited_queries_total", "counter", "Queries checked against a scan.",
       [](const auto& stats) { return stats.index.audited_queries; });
  each("learned_queries_total", "counter", "Queries that the graph was repaired for.",
       [](const auto& stats) { return stats.index.learned_queries; });
  each("repair_edges", "gauge", "Edges that repair has added.",
       [](const auto& stats) { return stats.index.extra_edges; });
  each("journalled_changes", "gauge", "Changes since the last checkpoint.",
       [](const auto& stats) { return stats.journalled; });
  each("checkpoint_failing", "gauge", "1 if the last checkpoint failed.",
       [](const auto& stats) { return stats.checkpoint_error.empty() ? 0 : 1; });
  return out.finish();
}

}  // namespace vecmend::server
