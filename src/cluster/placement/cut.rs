//! Divides units among partitions so that the loads are even and few links are cut.
//!
//! A connected part of the graph that is too heavy for one partition is cut into pieces, each grown
//! from one unit by adding the neighbour that lengthens its border least. The pieces are then dealt
//! out, heaviest first.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BinaryHeap},
};

use super::graph::Units;

/// A connected part stays whole if it exceeds a partition's share by no more than this fraction.
const TOLERANCE: f64 = 0.2;

/// Returns a partition below `count` for each unit for which `is_free` holds, and `None` for the
/// others. No partition stays empty if there are enough units.
pub(super) fn divide(units: &Units, is_free: &[bool], count: usize) -> Vec<Option<usize>> {
    let load = |piece: &[usize]| piece.iter().map(|unit| units.loads[*unit]).sum::<usize>();
    let parts = connected_parts(units, is_free);
    let share = parts.iter().map(|part| load(part)).sum::<usize>() as f64 / count as f64;
    let mut growth = Growth::new(units);
    let mut pieces = Vec::new();
    for part in parts {
        let wanted = (load(&part) as f64 / share - TOLERANCE).ceil() as usize;
        pieces.extend(growth.split(part, wanted));
    }
    while pieces.len() < count
        && let Some(heaviest) =
            (0..pieces.len()).filter(|at| pieces[*at].len() > 1).max_by_key(|at| load(&pieces[*at]))
    {
        let piece = pieces.swap_remove(heaviest);
        pieces.extend(growth.split(piece, 2));
    }

    // The loads are only estimates. So the lone nodes of each group, such as the cells under a
    // constellation, are spread evenly by themselves, and are not used to make up for other pieces.
    pieces.sort_by_cached_key(|piece| (Reverse(load(piece)), piece[0]));
    let (mut owners, mut loads) = (vec![None; is_free.len()], vec![0; count]);
    let mut lone_nodes = BTreeMap::new();
    for piece in pieces {
        let is_lone = load(&piece) == 1;
        let dealt = lone_nodes
            .entry(is_lone.then(|| units.groups[piece[0]]))
            .or_insert_with(|| vec![0; count]);
        let owner = (0..count).min_by_key(|at| (dealt[*at], loads[*at])).unwrap_or(0);
        dealt[owner] += usize::from(is_lone);
        loads[owner] += load(&piece);
        piece.iter().for_each(|unit| owners[*unit] = Some(owner));
    }

    // Partitions are numbered in the order of their first nodes.
    let mut order = Vec::new();
    for owner in owners.iter_mut().flatten() {
        *owner = order.iter().position(|seen| seen == owner).unwrap_or_else(|| {
            order.push(*owner);
            order.len() - 1
        });
    }
    owners
}

fn connected_parts(units: &Units, is_free: &[bool]) -> Vec<Vec<usize>> {
    let (mut is_left, mut parts) = (is_free.to_vec(), Vec::new());
    for first in 0..is_free.len() {
        let (mut part, mut open) = (Vec::new(), vec![first]);
        while let Some(unit) = open.pop() {
            if std::mem::take(&mut is_left[unit]) {
                part.push(unit);
                open.extend(&units.neighbours[unit]);
            }
        }
        part.sort_unstable();
        parts.extend((!part.is_empty()).then_some(part));
    }
    parts
}

/// The working memory for growing pieces.
struct Growth<'a> {
    units: &'a Units,
    /// For each unit that has yet to be placed, by how many links the border of the growing piece
    /// would shrink if it joined. It is `None` for all other units.
    gains: Vec<Option<isize>>,
}

impl<'a> Growth<'a> {
    fn new(units: &'a Units) -> Self {
        Self { units, gains: vec![None; units.loads.len()] }
    }

    /// Cuts a sorted list of units into `wanted` pieces of about equal load, each of them sorted.
    fn split(&mut self, mut rest: Vec<usize>, wanted: usize) -> Vec<Vec<usize>> {
        let mut pieces = Vec::new();
        for others in (1..wanted.min(rest.len())).rev() {
            pieces.push(self.grow(&rest, others));
            rest.retain(|unit| self.gains[*unit].take().is_some());
        }
        pieces.push(rest);
        pieces
    }

    /// Grows one piece, and leaves enough for so many others.
    fn grow(&mut self, rest: &[usize], others: usize) -> Vec<usize> {
        let Units { loads, neighbours, .. } = self.units;
        rest.iter().for_each(|unit| self.gains[*unit] = Some(0));
        for &unit in rest {
            let links = neighbours[unit].iter().filter(|other| self.gains[**other].is_some());
            self.gains[unit] = Some(-(links.count() as isize));
        }
        let share = rest.iter().map(|unit| loads[*unit]).sum::<usize>() / (others + 1);
        let (mut piece, mut load, mut border) = (Vec::new(), 0, BinaryHeap::new());
        let mut seeds = rest.iter();
        while piece.len() + others < rest.len() {
            let mut candidates = std::iter::from_fn(|| border.pop());
            let best = candidates.find(|(gain, Reverse(unit)): &(isize, Reverse<usize>)| {
                self.gains[*unit] == Some(*gain)
            });
            let seed = || seeds.find(|unit| self.gains[**unit].is_some()).copied();
            let Some(unit) = best.map(|(_, Reverse(unit))| unit).or_else(seed) else { break };
            if load > 0 && 2 * load + loads[unit] > 2 * share {
                break;
            }
            (self.gains[unit], load) = (None, load + loads[unit]);
            piece.push(unit);
            for &other in &neighbours[unit] {
                if let Some(gain) = &mut self.gains[other] {
                    *gain += 2;
                    border.push((*gain, Reverse(other)));
                }
            }
        }
        piece.sort_unstable();
        piece
    }
}
