// Steps through each timeline. Without this script, the page shows every step's sentence at once.
for (const timeline of document.querySelectorAll(".timeline")) {
  const steps = [...timeline.querySelectorAll("li")];
  const [marker, previous, next] = [".marker", ".previous", ".next"].map(part => timeline.querySelector(part));
  let current;

  const show = index => {
    current = index;
    steps.forEach((step, i) => step.setAttribute("aria-current", i === index ? "step" : "false"));
    Object.assign(marker.style, { left: steps[index].dataset.left, top: steps[index].dataset.top });
    previous.disabled = index === 0;
    next.disabled = index === steps.length - 1;
  };

  previous.addEventListener("click", () => show(current - 1));
  next.addEventListener("click", () => show(current + 1));
  steps.forEach((step, index) => step.addEventListener("click", () => show(index)));
  show(0);
}
