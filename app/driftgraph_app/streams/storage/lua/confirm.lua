rewrite_meta()
