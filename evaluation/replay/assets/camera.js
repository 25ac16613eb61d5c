// All maps share one camera: a centre in metres and a zoom.

const MOST_ZOOM = 40;
const wholeField = () => ({ x: mission.field_m[0] / 2, y: mission.field_m[1] / 2, zoom: 1 });

/** Let the wheel and dragging move the shared camera; `click` gets a press that did not move. */
function steerCamera(map, view, changed, click) {
  const { canvas } = map;
  const moveTo = (x, y, zoom) => {
    const inside = (value, side) =>
      Math.min(Math.max(value, side / 2 / zoom), side - side / 2 / zoom);
    view.camera = { x: inside(x, mission.field_m[0]), y: inside(y, mission.field_m[1]), zoom };
    changed();
  };
  canvas.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      const [[x, y], old] = [pointerOn(canvas, event), view.camera];
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      const zoom = Math.min(Math.max(old.zoom * Math.exp(-pixels / 400), 1), MOST_ZOOM);
      const shift = (map.camera.zoom / map.scale) * (1 / old.zoom - 1 / zoom);
      moveTo(old.x + (x - map.width / 2) * shift, old.y - (y - map.height / 2) * shift, zoom);
    },
    { passive: false },
  );

  let press = null;
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    press = { at: pointerOn(canvas, event), camera: view.camera, dragged: false };
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!press) return;
    const [dx, dy] = pointerOn(canvas, event).map((value, axis) => value - press.at[axis]);
    press.dragged ||= Math.hypot(dx, dy) > 4;
    const { x, y, zoom } = press.camera;
    if (press.dragged) moveTo(x - dx / map.scale, y + dy / map.scale, zoom);
  });
  canvas.addEventListener("pointerup", () => {
    if (press && !press.dragged) click(map.thingsAt(press.at));
    press = null;
  });
  canvas.addEventListener("pointercancel", () => (press = null));
}
