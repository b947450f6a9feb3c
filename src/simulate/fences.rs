//! The fewest fences that repair a program, whatever engine runs it.
//!
//! More fences never allow more. So a placement that fails can be grown until any further fence
//! would succeed, and every working placement must then use one of the sites left out. The search
//! tries a smallest set that meets all such demands so far; the first that works is a smallest.

use crate::base::{Resources, Shortage};

/// Sites by number, in rising order.
type Sites = Vec<usize>;

/// Adds to `found` the smallest sets of `sites` that `works` accepts, up to `wanted` of them, and
/// none if even all the sites fail. Each set keeps the order of `sites`. What was found before an
/// error stays.
pub(super) fn smallest<S: Clone, E: From<Shortage>>(
    sites: &[S],
    wanted: usize,
    budget: &dyn Resources,
    mut works: impl FnMut(&[S]) -> Result<bool, E>,
    found: &mut Vec<Vec<S>>,
) -> Result<(), E> {
    let chosen = |set: &Sites| set.iter().map(|&site| sites[site].clone()).collect::<Vec<_>>();
    let mut search = Search { demands: Vec::new(), repairs: Vec::new(), budget };
    for size in 0..=sites.len() {
        while search.repairs.len() < wanted
            && let Some(mut set) = search.meet(Sites::new(), size)?
        {
            if works(&chosen(&set))? {
                found.push(chosen(&set));
                search.repairs.push(set);
                continue;
            }
            let mut demand = Sites::new();
            for site in 0..sites.len() {
                match with(&set, site) {
                    larger if larger == set => {}
                    larger if works(&chosen(&larger))? => demand.push(site),
                    larger => set = larger,
                }
            }
            search.demands.push(demand);
        }
        if !search.repairs.is_empty() {
            break;
        }
    }
    Ok(())
}

fn with(set: &Sites, site: usize) -> Sites {
    let mut set = set.clone();
    if let Err(at) = set.binary_search(&site) {
        set.insert(at, site);
    }
    set
}

struct Search<'a> {
    demands: Vec<Sites>,
    repairs: Vec<Sites>,
    budget: &'a dyn Resources,
}

impl Search<'_> {
    /// `set` with at most `spare` more sites, such that it has a site of every demand and is not
    /// yet known to be a repair.
    fn meet(&self, set: Sites, spare: usize) -> Result<Option<Sites>, Shortage> {
        self.budget.spend(0)?;
        let unmet = self.demands.iter().filter(|demand| !demand.iter().any(|it| set.contains(it)));
        let Some(demand) = unmet.min_by_key(|demand| demand.len()) else {
            return Ok((!self.repairs.contains(&set)).then_some(set));
        };
        for &site in demand.iter().filter(|_| spare > 0) {
            if let met @ Some(_) = self.meet(with(&set, site), spare - 1)? {
                return Ok(met);
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Steps;

    /// Each bug is a set of sites, as bits, any one of which mends it.
    fn repairs(bugs: &[u8], wanted: usize, steps: u64) -> Result<Vec<u8>, Shortage> {
        let (sites, mut found) = ([1, 2, 4, 8, 16, 32, 64, 128], Vec::new());
        let works = |set: &[u8]| Ok(bugs.iter().all(|bug| set.iter().any(|site| site & bug != 0)));
        smallest::<_, Shortage>(&sites, wanted, &Steps::new(steps), works, &mut found)?;
        Ok(found.iter().map(|set| set.iter().sum()).collect())
    }

    #[test]
    fn the_repairs_are_the_smallest_of_all_subsets() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let bugs = Vec::from_iter((0..rng.u32(..6)).map(|_| rng.u8(..) & rng.u8(..)));
            let working = || (0..=u8::MAX).filter(|set| bugs.iter().all(|bug| set & bug != 0));
            let size = working().map(u8::count_ones).min();
            let expected = Vec::from_iter(working().filter(|set| Some(set.count_ones()) == size));
            let all = repairs(&bugs, usize::MAX, u64::MAX).unwrap();
            assert!(all.len() == expected.len() && expected.iter().all(|it| all.contains(it)));
            assert_eq!(repairs(&bugs, 1, u64::MAX).unwrap(), all[..all.len().min(1)]);
        }
    }

    #[test]
    fn the_search_keeps_to_its_budget() {
        assert_eq!(repairs(&[3, 12, 48, 192], usize::MAX, 20), Err(Shortage::Time));
    }
}
