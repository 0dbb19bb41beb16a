"""Which 100 of some 4,000 artworks should be dated, to learn to date the rest from their captions?

The captions become sentence embeddings, by a model that is downloaded on first use. That needs
pip install onnxruntime tokenizers huggingface_hub, none of which skaqua itself depends on.
"""

import argparse

import numpy as np
from embeddings import MODEL, artworks, embed
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import scale

from skaqua import OptimalSubsampler


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default=MODEL, help="an ONNX model on huggingface.co")
    parser.add_argument("--size", type=int, default=100)
    args = parser.parse_args()
    texts, years = artworks()
    X, X_test, y, y_test, texts, _ = train_test_split(
        scale(embed(texts, args.model)), years, texts, random_state=0
    )

    def error(rows):
        ridge = RidgeCV(np.logspace(0, 5, 11)).fit(X[rows], y[rows])
        return np.sqrt(np.mean((ridge.predict(X_test) - y_test) ** 2))

    rows = OptimalSubsampler(args.size, criterion="I", alpha="auto").fit(X).sample_indices_
    print("To label, among others:", *texts[rows[:5]], sep="\n  ")
    rng = np.random.default_rng(0)
    uniform = np.mean([error(rng.choice(len(X), args.size, replace=False)) for _ in range(20)])
    print(f"Test error in years: {error(rows):.2f} from these, {uniform:.2f} from random ones,")
    print(f"and {error(slice(None)):.2f} from all {len(X):,} labels.")


if __name__ == "__main__":
    main()
