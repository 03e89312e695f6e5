// What only the browser knows or can do: the colour of the theme's text, and downloads.
const LOOK_MILLISECONDS = 400;

function initialize({ model }) {
  model.on("msg:custom", ({ name }, [content]) => {
    const link = document.createElement("a");
    Object.assign(link, { download: name, href: URL.createObjectURL(new Blob([content])) });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  });
}

function render({ model, el }) {
  el.style.cssText = "margin:0;color:var(--jp-widgets-color)";
  // No host announces a change of theme in the same way.
  let last = "";
  const timer = setInterval(() => {
    const colour = getComputedStyle(el).color;
    if (!colour || colour === last) return;
    last = colour;
    model.set("is_dark", Number(colour.match(/[\d.]+/g)[1]) > 128);
    model.save_changes();
  }, LOOK_MILLISECONDS);
  return () => clearInterval(timer);
}

export default { initialize, render };
