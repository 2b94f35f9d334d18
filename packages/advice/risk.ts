export const SECONDS_A_YEAR = 365.25 * 86_400;

/**
 * The chance in a year that one disk more than `tolerance` is down at once. Disks fail
 * independently at `failureRate` a year, and each is down for `downSeconds`. Among millions of
 * segments, nearly any such set of disks holds a fatal set of some segment's chunks.
 */
export function yearlyLossChance(
  disks: number,
  tolerance: number,
  failureRate: number,
  downSeconds: number,
): number {
  const odds = (failureRate * downSeconds) / SECONDS_A_YEAR;
  // While no data is lost, the number of disks that are down is binomial, cut off at the tolerance.
  let [weight, total] = [1, 1];
  for (let down = 1; down <= tolerance; down++) {
    weight *= (odds * (disks - down + 1)) / down;
    total += weight;
  }
  return -Math.expm1(-(weight / total) * (disks - tolerance) * failureRate);
}
