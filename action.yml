name: MiniVmm
description: Run a script inside a real Linux kernel, on the runner's KVM or else on an emulated host
inputs:
  run:
    description: A bash script. It runs in the guest with the runner's tools, and only what it writes in the workspace is kept
    required: true
  kernel:
    description: A series such as '6.1', in quotes, or anything else that --kernel takes. Several, with spaces between, run as a matrix
    default: ''
  options:
    description: More options of minivmm run or matrix, quoted as for a shell
    default: ''
  tarball:
    description: The path or address of a MiniVmm tarball. Without one, the action builds its own source, and caches that
    default: ''
runs:
  using: composite
  steps:
    - id: plan
      shell: bash
      run: '"$GITHUB_ACTION_PATH/packaging/action.sh" plan'
      env:
        INPUT_KERNEL: ${{ inputs.kernel }}
        INPUT_TARBALL: ${{ inputs.tarball }}
    - id: cache
      uses: actions/cache/restore@v5
      with:
        path: ${{ steps.plan.outputs.folder }}
        key: ${{ steps.plan.outputs.key }}
    - if: steps.cache.outputs.cache-hit != 'true' && inputs.tarball == ''
      uses: actions/setup-dotnet@v5
      with:
        dotnet-version: 10.0.x
    - shell: bash
      run: '"$GITHUB_ACTION_PATH/packaging/action.sh" install'
      env:
        INPUT_KERNEL: ${{ inputs.kernel }}
        INPUT_TARBALL: ${{ inputs.tarball }}
    # Saved now, so that a failing test does not lose it.
    - if: steps.cache.outputs.cache-hit != 'true'
      uses: actions/cache/save@v5
      with:
        path: ${{ steps.plan.outputs.folder }}
        key: ${{ steps.plan.outputs.key }}
    - shell: bash
      run: '"$GITHUB_ACTION_PATH/packaging/action.sh" run'
      env:
        INPUT_RUN: ${{ inputs.run }}
        INPUT_KERNEL: ${{ inputs.kernel }}
        INPUT_OPTIONS: ${{ inputs.options }}
