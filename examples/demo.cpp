// Finds Fashion-MNIST photos from their outlines, before and after repair.
//
//   demo FOLDER_OF_FASHION_MNIST PICTURE.png

#include <vecmend/index.h>
#include <zlib.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <stdexcept>
#include <string>
#include <vector>

#define STB_IMAGE_WRITE_IMPLEMENTATION
#include <stb_image_write.h>

namespace {

constexpr std::size_t kSide = 28;
constexpr std::size_t kPixels = kSide * kSide;
constexpr std::size_t kLogged = 8000;
constexpr std::size_t kK = 10;

std::vector<float> read_photos(const std::string& path) {
  constexpr int kHeaderBytes = 16;
  gzFile file = gzopen(path.c_str(), "rb");
  if (file == nullptr) throw std::runtime_error("cannot open " + path);
  gzseek(file, kHeaderBytes, SEEK_SET);
  std::vector<float> pixels;
  for (std::array<unsigned char, kPixels> photo{}; gzfread(photo.data(), kPixels, 1, file) == 1;) {
    pixels.insert(pixels.end(), photo.begin(), photo.end());
  }
  if (gzclose(file) != Z_OK || pixels.size() <= kLogged * kPixels)
    throw std::runtime_error(path + " is cut short");
  return pixels;
}

std::vector<float> outlines_of(const std::vector<float>& photos) {
  std::vector<float> outlines(photos.size());
  for (std::size_t i = 0; i < photos.size(); ++i) {
    if (i % kSide > 0) outlines[i] += std::fabs(photos[i] - photos[i - 1]);
    if (i % kPixels >= kSide) outlines[i] += std::fabs(photos[i] - photos[i - kSide]);
  }
  return outlines;
}

bool is_right(const vecmend::Neighbours& answers, const vecmend::Neighbours& truth,
              std::size_t place) {
  return answers.distances[place] <= truth.distances_of(place / kK).back() + 1e-6F;
}

/// Prints recall and speed at a few list sizes, and returns the answers at the smallest.
vecmend::Neighbours measure(const char* title, const vecmend::Index& index,
                            vecmend::VectorsView queries, const vecmend::Neighbours& truth) {
  std::printf("\n%s\n      ef  recall@10  queries a second (one thread)\n", title);
  for (const std::size_t ef : {10, 20, 40, 80, 160}) {
    const auto start = std::chrono::steady_clock::now();
    const vecmend::Neighbours answers = index.search(queries, {.k = kK, .ef = ef}, {.threads = 1});
    const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
    double right = 0;
    for (std::size_t place = 0; place < answers.ids.size(); ++place)
      right += is_right(answers, truth, place) ? 1 : 0;
    std::printf("%8zu %10.3f %17.0f\n", ef, right / static_cast<double>(answers.ids.size()),
                static_cast<double>(queries.rows()) / seconds.count());
  }
  return index.search(queries, {.k = kK, .ef = kK});
}

/// A grid of framed photos.
class Picture {
 public:
  using Colour = std::array<unsigned char, 3>;

  Picture(std::size_t rows, std::size_t columns)
      : width_(columns * kCell),
        height_(rows * kCell),
        pixels_(width_ * height_, {255, 255, 255}) {}

  void draw(std::size_t row, std::size_t column, const float* photo, Colour frame) {
    for (std::size_t y = 1; y + 1 < kCell; ++y) {
      for (std::size_t x = 1; x + 1 < kCell; ++x) {
        Colour& pixel = pixels_[(row * kCell + y) * width_ + column * kCell + x];
        pixel = frame;
        if (std::min(x, y) < kMargin || std::max(x, y) >= kCell - kMargin) continue;
        const float ink = photo[(y - kMargin) / kZoom * kSide + (x - kMargin) / kZoom];
        pixel.fill(static_cast<unsigned char>(255 - std::min(ink, 255.0F)));
      }
    }
  }

  void save(const std::string& path) const {
    if (stbi_write_png(path.c_str(), static_cast<int>(width_), static_cast<int>(height_), 3,
                       pixels_.data(), 0) == 0) {
      throw std::runtime_error("cannot write " + path);
    }
  }

 private:
  static constexpr std::size_t kZoom = 2;
  static constexpr std::size_t kMargin = 4;
  static constexpr std::size_t kCell = kSide * kZoom + 2 * kMargin;

  std::size_t width_;
  std::size_t height_;
  std::vector<Colour> pixels_;
};

void run(const std::string& folder, const std::string& picture_path) {
  const std::vector<float> photos = read_photos(folder + "/train-images-idx3-ubyte.gz");
  const std::vector<float> outlines =
      outlines_of(read_photos(folder + "/t10k-images-idx3-ubyte.gz"));
  const vecmend::VectorsView base(photos, kPixels);
  const vecmend::VectorsView all(outlines, kPixels);
  const vecmend::VectorsView queries = all.slice(kLogged, all.rows() - kLogged);

  std::printf("Indexing %zu photos, to be searched by the outlines of %zu others.\n", base.rows(),
              queries.rows());
  const vecmend::Neighbours truth = vecmend::exact_search(base, queries, kK);
  vecmend::Index index = vecmend::build(base);
  const vecmend::Neighbours before = measure("Before repair", index, queries, truth);

  const vecmend::RepairReport report = index.repair(all.slice(0, kLogged));
  std::printf("\nRepair for %zu other outlines added %zu edges in %.1f s.\n", report.queries,
              report.edges_added, report.seconds);
  const vecmend::Neighbours after = measure("After repair", index, queries, truth);

  constexpr std::size_t kShown = 8;
  Picture picture(kShown, 2 * kK + 3);
  for (std::size_t row = 0; row < kShown; ++row) {
    picture.draw(row, 0, &outlines[(kLogged + row) * kPixels], {60, 60, 60});
    for (std::size_t i = 0; i < 2 * kK; ++i) {
      const vecmend::Neighbours& answers = i < kK ? before : after;
      const std::size_t place = row * kK + i % kK;
      picture.draw(row, 2 + i + i / kK,
                   &photos[static_cast<std::size_t>(answers.ids[place]) * kPixels],
                   is_right(answers, truth, place) ? Picture::Colour{0, 114, 178}
                                                   : Picture::Colour{230, 130, 0});
    }
  }
  picture.save(picture_path);
  std::printf(
      "\n%s shows the first %zu queries, then their answers at ef=10 before repair and after.\n"
      "A blue frame is one of the true ten nearest; an orange frame is not.\n",
      picture_path.c_str(), kShown);
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 3) {
    std::fputs("usage: demo FOLDER_OF_FASHION_MNIST PICTURE.png\n", stderr);
    return 2;
  }
  try {
    run(argv[1], argv[2]);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "demo: %s\n", error.what());
    return 1;
  }
}
