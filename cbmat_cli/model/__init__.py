"""The null model: margins, copulas, fitting, selection and storage."""
