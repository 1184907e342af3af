// Steps through each timeline. Without this script, the page shows every step's sentence at once.
for (const timeline of document.querySelectorAll(".timeline")) {
  const steps = [...timeline.querySelectorAll("li")];
  const [previous, next] = [".previous", ".next"].map(part => timeline.querySelector(part));
  let current;

  const show = index => {
    current = index;
    steps.forEach((step, i) => step.setAttribute("aria-current", i === index ? "step" : "false"));
    previous.disabled = index === 0;
    next.disabled = index === steps.length - 1;
  };

  previous.addEventListener("click", () => show(current - 1));
  next.addEventListener("click", () => show(current + 1));
  steps.forEach((step, index) => step.addEventListener("focus", () => show(index)));
  show(0);
}
