"""Draw the two 512 x 512 example images: a ring, and the three blobs that it turns into."""

from pathlib import Path

import numpy as np
from PIL import Image


def main() -> None:
    y, x = np.mgrid[:512, :512]
    ring = np.exp(-(((np.hypot(y - 200, x - 190) - 95) / 26) ** 2))
    spots = [(110, 400, 42), (390, 370, 58), (410, 120, 34)]
    blobs = sum(np.exp(-((np.hypot(y - i, x - j) / width) ** 2)) for i, j, width in spots)
    for name, values in (("ring", ring), ("blobs", blobs)):
        pixels = np.round(255 * values / np.max(values)).astype(np.uint8)
        Image.fromarray(pixels).save(Path(__file__).with_name(f"{name}.png"), optimize=True)


if __name__ == "__main__":
    main()
