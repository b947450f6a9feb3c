// Runs before the page's own script, and replaces the page with what a test's probe found.
{
  const faults = [];
  addEventListener("error", (event) => faults.push(String(event.message)), true);
  addEventListener("securitypolicyviolation", (event) => faults.push(event.blockedURI));
  const one = (selector) => document.querySelector(selector);
  const all = (selector) => [...document.querySelectorAll(selector)];
  const pause = () => new Promise((done) => setTimeout(done, 100));
  const probe = async () => {
    /* PROBE */
  };
  addEventListener("load", async () => {
    await pause();
    const result = await probe().catch((error) => faults.push(String(error)));
    await pause();
    const answer = document.createElement("output");
    answer.textContent = JSON.stringify({ faults, result });
    document.body.replaceChildren(answer);
  });
}
