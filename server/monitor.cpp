#include "monitor.h"

#include <iomanip>
#include <sstream>
#include <utility>
#include <vector>

#include "message.h"
#include "platform/control_group.h"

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
    out_ << name_ << suffix << (labels.empty() ? "" : '{' + labels + '}') << ' ' << number << '\n';
  }
  void histogram(const std::string& labels, const Latencies::Counts& counts, double seconds) {
    std::uint64_t total = 0;
    for (std::size_t i = 0; i < counts.size(); ++i) {
      total += counts[i];
      value(labels + "," +
                label("le", i < Latencies::kBounds.size() ? text(Latencies::kBounds[i]) : "+Inf"),
            total, "_bucket");
    }
    value(labels, seconds, "_sum");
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

std::vector<Monitor::Reading> Monitor::read_busiest() const {
  std::vector<Reading> readings;
  for (const Lease& collection : registry_.open_collections().busiest(kMostShown)) {
    const Opened& opened = collection.opened();
    try {
      if (Described description = registry_.catalog().by_id(opened.id)) {
        readings.push_back({std::move(description), opened.serial, collection->size(),
                            collection->stats(), opened.query_times.counts(),
                            opened.query_times.seconds()});
      }
    } catch (const Error&) {
      // Its own requests report what is wrong with it, and it must not hide the others.
    }
  }
  return readings;
}

void Monitor::History::add(const Reading& reading) {
  Sample sample{.records = static_cast<double>(reading.records),
                .recall = reading.stats.index.measured_recall};
  Latencies::Counts since{};
  std::ranges::transform(reading.counts, counts, since.begin(),
                         [](auto now, auto before) { return now - std::min(now, before); });
  if (since != Latencies::Counts{}) {
    sample.median_ms = 1e3 * Latencies::quantile(since, 0.5);
    sample.p99_ms = 1e3 * Latencies::quantile(since, 0.99);
  }
  counts = reading.counts;
  samples.push_back(sample);
  if (samples.size() > kSamplesKept) samples.pop_front();
}

void Monitor::take_samples() {
  const std::vector<Reading> readings = read_busiest();
  const std::lock_guard lock(mutex_);
  std::map<std::uint64_t, History> kept;
  for (const Reading& reading : readings)
    (kept[reading.serial] = std::move(histories_[reading.serial])).add(reading);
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
  out.histogram(Exposition::label("kind", "read"), read_times.counts(), read_times.seconds());
  out.histogram(Exposition::label("kind", "write"), write_times.counts(), write_times.seconds());

  const auto one = [&](const char* name, const char* type, const char* help, auto number) {
    out.family(name, type, help);
    out.value("", number);
  };
  const OpenCollections::Figures figures = registry_.open_collections().figures();
  one("collections", "gauge", "Collections.", registry_.catalog().count());
  one("open_collections", "gauge", "Collections that are open.", figures.open);
  one("openings_total", "counter", "Times that a collection was opened.", figures.openings);
  one("unerased_collections", "gauge", "Collections whose deleted records are yet to be erased.",
      registry_.eraser().backlog());
  one("memory_bytes", "gauge", "The memory of the process, apart from pages of files.",
      resident_memory());
  one("memory_budget_bytes", "gauge", "What that may be.", figures.memory_budget);

  std::vector<std::pair<std::string, CollectionStats>> open;
  out.family("query_seconds", "histogram", "The work on each request to query a collection.");
  for (const Reading& reading : read_busiest()) {
    const Description& description = *reading.description;
    open.emplace_back(text(Exposition::label("tenant", description.place.tenant), ',',
                           Exposition::label("database", description.place.database), ',',
                           Exposition::label("collection", description.name)),
                      reading.stats);
    out.histogram(open.back().first, reading.counts, reading.query_seconds);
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
