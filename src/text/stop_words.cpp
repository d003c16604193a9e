#include "text/stop_words.h"

#include <array>
#include <map>
#include <utility>

namespace vecmend {
namespace {

// Articles, prepositions, conjunctions and auxiliary verbs. The lists are short, since BM25 gives
// any common word little weight, and a word that is listed can never be found.
constexpr std::array<std::pair<std::string_view, std::string_view>, 12> kLists{{
    {"danish", "af at de den der det en er et for fra har i med og om på som til var "},
    {"dutch", "aan als bij dat de die dit een en het in is met of om op te van voor was zijn "},
    {"english",
     "a an and are as at be but by did do does for how if in into is it no not of on or s such "
     "that the their then there these they this to was what when where which why will with "},
    {"finnish", "ei että ja joka kuin mutta oli on ovat se tai tämä "},
    {"french",
     "à au aux avec ce ces d dans de des du en est et l la le les ou par pour qu que qui sont sur "
     "un une "},
    {"german",
     "als am an auf aus bei das dass dem den der des die ein eine einem einen einer eines es für "
     "im in ist mit oder sind und vom von war zu zum zur "},
    {"italian",
     "a al alla che con da dal dei del dell della delle di e è gli i il in l la le lo nel nella o "
     "per sono su un una uno "},
    {"norwegian", "å at av de den det ei en er et for fra har i med og om på som til var "},
    {"portuguese",
     "a à ao as com da das de do dos e é em na nas no nos o os ou para por que são um uma "},
    {"russian", "а в во для же и из или к как на не но о об от по с со у что это "},
    {"spanish", "a al con de del el en es la las lo los o para por que se son un una y "},
    {"swedish", "att av de den det en ett från för har i med och om på som till var är "},
}};

}  // namespace

const std::unordered_set<std::string_view>& stop_words(std::string_view language) {
  static const auto sets = [] {
    std::map<std::string_view, std::unordered_set<std::string_view>> all{{"", {}}};
    for (auto [name, list] : kLists) {
      for (; !list.empty(); list.remove_prefix(list.find(' ') + 1))
        all[name].insert(list.substr(0, list.find(' ')));
    }
    return all;
  }();
  return sets.at(sets.contains(language) ? language : "");
}

}  // namespace vecmend
