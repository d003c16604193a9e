#include <algorithm>
#include <iomanip>

#include "message.h"
#include "monitor.h"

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
  constexpr double kWidth = 150;
  constexpr double kHeight = 30;
  std::optional<double> latest;
  double top = 1e-9;
  for (const Monitor::Sample& sample : samples) top = std::max(top, (sample.*field).value_or(0));
  std::string points;
  for (std::size_t i = 0; i < samples.size(); ++i) {
    if (!(samples[i].*field)) continue;
    const std::string point =
        text(2 + kWidth * static_cast<double>(i + 1) / static_cast<double>(samples.size()), ',',
             2 + kHeight * (1 - *(samples[i].*field) / top), ' ');
    points += latest ? point : point + point;  // a line needs two
    latest = samples[i].*field;
  }
  if (!latest) return "<td>-";
  return text("<td>", std::fixed, std::setprecision(decimals), *latest,
              R"(<svg width="154" height="34" aria-hidden="true"><polyline points=")", points,
              R"("/></svg>)");
}

}  // namespace

std::string Monitor::status_page() const {
  std::string page = kPageHead;
  for (const Registry::Found& found : registry_.list()) {
    const Description& description = *found.description;
    std::string remark = description.metadata.is_null() ? "" : description.metadata.dump();
    try {
      if (const Collection* collection = registry_.open(found);
          collection != nullptr && !collection->stats().checkpoint_error.empty())
        remark = "Checkpoints are failing: " + collection->stats().checkpoint_error;
    } catch (const std::exception& error) {
      remark = text("It cannot be opened: ", error.what());
    }
    std::unique_lock lock(mutex_);
    History history =
        histories_.contains(description.id) ? histories_.at(description.id) : History();
    lock.unlock();
    history.samples.push_back(sample_of(*found.served, history.counts));
    page += text(
        "<tr><td><b>", as_html(description.name), "</b><br><small>", as_html(description.tenant),
        " / ", as_html(description.database), "<br>", as_html(remark), "</small>",
        cell(history.samples, &Sample::records, 0), cell(history.samples, &Sample::median_ms, 2),
        cell(history.samples, &Sample::p99_ms, 2), cell(history.samples, &Sample::recall, 3), '\n');
  }
  return page + "</table></html>\n";
}

}  // namespace vecmend::server
