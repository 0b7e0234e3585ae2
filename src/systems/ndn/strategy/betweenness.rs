//! The betweenness centrality of every node, by the algorithm of Brandes (2001).

/// For each node, the number of shortest paths between two other nodes that pass it. Where a pair has
/// several such paths, they count as one together. A path's length is its number of links.
pub(super) fn betweenness(neighbours: &[Vec<usize>]) -> Vec<f64> {
    let count = neighbours.len();
    let mut total = vec![0.0; count];
    let (mut depths, mut paths, mut shares) = (vec![0; count], vec![0.0; count], vec![0.0; count]);
    for source in 0..count {
        (depths[source], paths[source]) = (1, 1.0);
        let (mut order, mut visited) = (vec![source], 0);
        while let Some(&node) = order.get(visited) {
            visited += 1;
            for &next in &neighbours[node] {
                if depths[next] == 0 {
                    depths[next] = depths[node] + 1;
                    order.push(next);
                }
                paths[next] += if depths[next] == depths[node] + 1 { paths[node] } else { 0.0 };
            }
        }
        for &node in order[1..].iter().rev() {
            for &earlier in neighbours[node].iter().filter(|it| depths[**it] + 1 == depths[node]) {
                shares[earlier] += paths[earlier] / paths[node] * (1.0 + shares[node]);
            }
            // Each pair is counted from both of its ends.
            total[node] += shares[node] / 2.0;
        }
        for node in order {
            (depths[node], paths[node], shares[node]) = (0, 0.0, 0.0);
        }
    }
    total
}

#[cfg(test)]
mod tests {
    use super::*;

    /// On a line, a node lies between all on its left and all on its right. On a ring of four, it
    /// lies on one of the two paths between its neighbours.
    #[test]
    fn a_line_and_a_ring_have_the_values_of_the_definition() {
        let line = [vec![1], vec![0, 2], vec![1, 3], vec![2, 4], vec![3], vec![]];
        assert_eq!(betweenness(&line), [0.0, 3.0, 4.0, 3.0, 0.0, 0.0]);
        assert_eq!(betweenness(&[vec![1, 3], vec![0, 2], vec![1, 3], vec![2, 0]]), [0.5; 4]);
    }
}
