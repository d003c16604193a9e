#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <string>
#include <string_view>

#include "support/text.h"

namespace vecmend {

/// Turns the reports of many stages into one line, whose bar never goes backwards.
///
/// Nobody knows how many stages are to come, so each takes a share of what is left of the bar.
class ProgressBar {
 public:
  /// `seconds` is the time since the work began.
  std::string line(std::string_view stage, std::size_t done, std::size_t total, double seconds) {
    constexpr std::size_t kWidth = 20;
    const double part =
        total > 0 ? static_cast<double>(std::min(done, total)) / static_cast<double>(total) : 0;
    if (stage != stage_ || total != total_ || part < part_) {
      stage_ = stage;
      total_ = total;
      span_ = share_of(stage) * (1 - shown_);
      start_ = shown_;
      first_part_ = part;
      began_ = seconds;
    }
    part_ = part;
    shown_ = start_ + span_ * part;
    // A short stage says too little of the pace.
    const double gained = span_ * (part - first_part_);
    const bool is_steady = gained > 0 && share_of(stage) > kSmallShare && seconds - began_ > 1;
    const double pace =
        is_steady ? (seconds - began_) / gained : seconds / std::max(shown_, kSmallShare);
    const auto filled = static_cast<std::size_t>(shown_ * kWidth);
    return text("[", std::string(filled, '#'), std::string(kWidth - filled, ' '), "] ",
                static_cast<int>(100 * shown_), "% ", stage, ", about ",
                duration(pace * (1 - shown_)), " left");
  }

 private:
  static constexpr double kSmallShare = 0.02;

  /// As measured in builds with a log. The last few stages are all that is left of their work.
  static double share_of(std::string_view stage) {
    struct Share {
      std::string_view stage;
      double share;
    };
    constexpr std::array kShares{Share{"storing", 0.03},
                                 Share{"linking", 0.4},
                                 Share{"repairing", 0.35},
                                 Share{"repairing noisy copies", 0.35},
                                 Share{"checking that vectors are found", 0.35},
                                 Share{"unlinking", 0.25},
                                 Share{"saving", 0.95},
                                 Share{"searching", 0.99},
                                 Share{"searching exactly", 0.99},
                                 Share{"measuring", 0.99},
                                 Share{"learning", 0.99}};
    const auto found = std::ranges::find(kShares, stage, &Share::stage);
    return found != kShares.end() ? found->share : kSmallShare / 2;
  }

  static std::string duration(double seconds) {
    if (seconds < 100) return text(std::ceil(seconds), " s");
    return seconds < 6000 ? text(std::round(seconds / 60), " min")
                          : text(std::round(seconds / 360) / 10, " h");
  }

  std::string stage_;
  std::size_t total_ = 0;
  double part_ = 0;
  double first_part_ = 0;
  double began_ = 0;
  double start_ = 0;
  double span_ = 0;
  double shown_ = 0;
};

}  // namespace vecmend
