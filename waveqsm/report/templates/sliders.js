for (const slider of document.querySelectorAll(".pane input")) {
  const pane = slider.closest(".pane");
  const image = pane.querySelector("img");
  // The central slice is stored once, in the image itself.
  const pictures = slider.dataset.pictures.split("|").map((url) => url || image.src);
  const locations = slider.dataset.locations.split("|");
  slider.addEventListener("input", () => {
    image.src = pictures[slider.value];
    pane.querySelector("output").value = locations[slider.value];
  });
  slider.hidden = false;
}
