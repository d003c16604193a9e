#include <algorithm>
#include <cmath>
#include <iomanip>
#include <set>

#include "message.h"
#include "monitor.h"
#include "platform/control_group.h"

namespace vecmend::server {
namespace {

constexpr const char* kPageHead = R"(<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="refresh" content="10"><title>vecmend</title>
<style>
:root { color-scheme: light dark; font: 15px system-ui, sans-serif }
body { margin: 2em } table { border-collapse: collapse } small { opacity: .7 }
th, td { padding: .6em 1em; text-align: left; vertical-align: top; border-bottom: 1px solid #8884; overflow-wrap: anywhere }
svg { display: block; margin-top: .3em } polyline { fill: none; stroke: #2a7ab0; stroke-width: 2; stroke-linecap: round }
</style>
<h1>vecmend</h1>
)";
constexpr const char* kTableHead = R"(
<p>Each line shows up to the last hour, from zero upwards. Recall is measured by checking some live queries against a scan.</p>
<table><tr><th>Collection<th>Records<th>Query, median ms<th>Query, p99 ms<th>Measured recall
)";

std::string as_html(std::string_view words) {
  constexpr std::size_t kLongestShown = 600;
  std::string html;
  for (const char letter : words.substr(0, kLongestShown)) {
    const bool is_special = std::string_view("<>&\"'").find(letter) != std::string_view::npos;
    html += is_special ? text("&#", static_cast<int>(letter), ";") : std::string{letter};
  }
  return html;
}

/// The latest value, and a line through all of them.
std::string cell(const std::deque<Monitor::Sample>& samples,
                 std::optional<double> Monitor::Sample::*field, int decimals) {
  constexpr std::size_t kWidth = 150;
  constexpr std::size_t kStep = 3;
  constexpr double kHeight = 30;
  std::optional<double> latest;
  double top = 1e-9;
  std::map<std::size_t, double> peaks;  // by their place from the left
  for (std::size_t i = 0; i < samples.size(); ++i) {
    if (!(samples[i].*field)) continue;
    latest = samples[i].*field;
    double& peak = peaks[kWidth * (i + 1) / samples.size() / kStep * kStep];
    peak = std::max(peak, *latest);
    top = std::max(top, peak);
  }
  std::string points;
  for (const auto& [place, peak] : peaks) {
    const std::string point =
        text(2 + place, ',', 2 + std::lround(kHeight * (1 - peak / top)), ' ');
    points += points.empty() ? point + point : point;  // a line needs two
  }
  if (!latest) return "<td>-";
  return text("<td>", std::fixed, std::setprecision(decimals), *latest,
              R"(<svg width="154" height="34" aria-hidden="true"><polyline points=")", points,
              R"("/></svg>)");
}

std::string row(const Description& description, const std::string& trouble,
                const std::deque<Monitor::Sample>& samples) {
  using Sample = Monitor::Sample;
  const std::string about = description.metadata.is_null() ? "" : description.metadata.dump();
  return text("<tr><td><b>", as_html(description.name), "</b><br><small>",
              as_html(description.place.tenant), " / ", as_html(description.place.database), "<br>",
              as_html(trouble.empty() ? about : "Checkpoints are failing: " + trouble), "</small>",
              cell(samples, &Sample::records, 0), cell(samples, &Sample::median_ms, 2),
              cell(samples, &Sample::p99_ms, 2), cell(samples, &Sample::recall, 3), '\n');
}

}  // namespace

std::string Monitor::status_page() const {
  const OpenCollections::Figures figures = registry_.open_collections().figures();
  std::string page = text(
      kPageHead, "<p>Collections: ", registry_.catalog().count(), ", of which ", figures.open,
      " are open. Memory: ", resident_memory() >> 20, " of ", figures.memory_budget >> 20,
      " MiB. Up to ", kMostShown,
      " collections are shown, the busiest first; a closed one has no figures.</p>", kTableHead);
  std::set<std::string> shown;
  for (const Reading& reading : read_busiest()) {
    std::unique_lock lock(mutex_);
    History history =
        histories_.contains(reading.serial) ? histories_.at(reading.serial) : History();
    lock.unlock();
    history.add(reading);
    page += row(*reading.description, reading.stats.checkpoint_error, history.samples);
    shown.insert(reading.description->id);
  }
  registry_.catalog().list(std::nullopt, {.limit = kMostShown}, [&](const Description& closed) {
    if (shown.size() < kMostShown && shown.insert(closed.id).second) page += row(closed, "", {});
  });
  return page + "</table></html>\n";
}

}  // namespace vecmend::server
