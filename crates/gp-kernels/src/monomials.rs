/// The exponents of the monomials in so many `inputs` whose total degree is exactly `degree`.
pub fn monomials_of_degree(inputs: usize, degree: u32) -> Box<dyn Iterator<Item = Vec<u32>>> {
    match inputs {
        0 => Box::new((degree == 0).then(Vec::new).into_iter()),
        1 => Box::new(std::iter::once(vec![degree])),
        _ => Box::new((0..=degree).rev().flat_map(move |first| {
            monomials_of_degree(inputs - 1, degree - first).map(move |rest| [&[first], &rest[..]].concat())
        })),
    }
}

/// The same for every degree below `bound`, the lowest first.
pub fn monomials_below(inputs: usize, bound: u32) -> impl Iterator<Item = Vec<u32>> {
    (0..bound).flat_map(move |degree| monomials_of_degree(inputs, degree))
}
